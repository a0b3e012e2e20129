"""Prentice's (1974) log-gamma distribution, on the log scale in both tails.

W = log(Q^2 G) / Q, where G is gamma with shape a = 1 / Q^2. Q = 0 is the standard normal and Q = 1
the extreme value distribution. All arguments broadcast.
"""

import numpy as np
from scipy import special

from icenpy._typing import Array

_HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)
# Below this |Q|, Temme's expansion is good to 1e-12, and SciPy's series stops short in the tails.
_NEAR_NORMAL = 0.01
_UNDERFLOW = 1e-280
_EXPREL2_SERIES = 2 / np.cumprod(np.arange(2.0, 11))[::-1]


def log_pdf(w: Array, q: Array) -> Array:
    """The log density of W."""
    return -0.5 * w**2 * _exprel2(q * w) - stirling_error(q**2) - _HALF_LOG_2PI


def log_tails(w: Array, q: Array) -> tuple[Array, Array]:
    """log P(W > w) and log P(W <= w), for finite w."""
    w, q = np.broadcast_arrays(w, q)
    near = np.abs(q) < _NEAR_NORMAL
    # The tail away from the centre is computed, and the other follows from it.
    far = np.empty(w.shape)
    if near.any():
        far[near] = _temme_upper(np.abs(w[near]), np.where(w[near] < 0, -q[near], q[near]))
    own_w, own_q = w[~near], q[~near]
    far[~near] = _far_gamma_tail(1 / (own_q * own_q), own_q * own_w, own_q > 0, own_w < 0)
    rest = np.asarray(np.log1p(-np.exp(far)))
    most = far > -0.1
    rest[most] = np.log(-np.expm1(far[most]))
    return np.where(w < 0, rest, far), np.where(w < 0, far, rest)


def quantile_guess(log_sf: Array, log_cdf: Array, q: Array) -> Array:
    """SciPy's quantile of W, or NaN where SciPy's gamma functions cannot be relied on."""
    log_sf, log_cdf, q = np.broadcast_arrays(log_sf, log_cdf, q)
    shape, tail = q**-2.0, np.exp(np.minimum(log_sf, log_cdf))
    lower = (log_cdf < log_sf) == (q > 0)
    x = np.empty(q.shape)
    x[lower] = special.gammaincinv(shape[lower], tail[lower])
    x[~lower] = special.gammainccinv(shape[~lower], tail[~lower])
    reliable = (np.abs(q) >= _NEAR_NORMAL) & (tail > _UNDERFLOW) & (x > _UNDERFLOW)
    return np.where(reliable, np.log(x / shape) / q, np.nan)


def _far_gamma_tail(shape: Array, log_ratio: Array, rising: Array, left: Array) -> Array:
    """The log tail of a gamma variable at x = shape * exp(log_ratio), away from its mean."""
    log_x = np.log(shape) + log_ratio
    x, lower = np.exp(log_x), rising == left
    tail = np.empty(x.shape)
    tail[lower] = special.gammainc(shape[lower], x[lower])
    tail[~lower] = special.gammaincc(shape[~lower], x[~lower])
    result = np.log(tail)
    lost = (tail < _UNDERFLOW) | (x < _UNDERFLOW)
    for side, factor in ((lost & lower, _lower_factor), (lost & ~lower, _upper_factor)):
        if side.any():
            a, at = shape[side], x[side]
            result[side] = a * log_x[side] - at - special.gammaln(a) + np.log(factor(a, at))
    return result


def _lower_factor(a: Array, x: Array) -> Array:
    """The lower incomplete gamma function over x^a exp(-x) (DLMF 8.5.1)."""
    return special.hyp1f1(1, a + 1, x) / a


def _upper_factor(a: Array, x: Array) -> Array:
    """The upper incomplete gamma function over x^a exp(-x), by Legendre's continued fraction."""
    rest = np.zeros_like(x)
    for k in range(40, 0, -1):
        rest = k * (k - a) / (x + 2 * k + 1 - a - rest)
    return 1 / (x + 1 - a - rest)


def _temme_upper(w: Array, q: Array) -> Array:
    """log P(W > w) for w >= 0, by two terms of Temme's uniform expansion (DLMF 8.12)."""
    r = w * np.sqrt(_exprel2(q * w))
    eta, mu = q * r, np.expm1(q * w)
    small = np.abs(eta) < 0.02
    c0_series = np.polyval([1 / 2835, 1 / 864, -2 / 135, 1 / 12, -1 / 3], eta)
    c1_series = np.polyval([1 / 378, -1 / 288, -1 / 540], eta)
    c0 = np.where(small, c0_series, 1 / mu - 1 / eta)
    c1 = np.where(small, c1_series, eta**-3.0 - mu**-3.0 - mu**-2.0 - 1 / (12 * mu))
    mills = np.sqrt(np.pi / 2) * special.erfcx(r / np.sqrt(2))
    return np.log(mills + q * (c0 + q**2 * c1)) - 0.5 * r**2 - _HALF_LOG_2PI


def _exprel2(u: Array) -> Array:
    """2 (exp(u) - 1 - u) / u^2, which is 1 at 0."""
    values, small = np.asarray(2 * (np.expm1(u) - u) / u**2), np.abs(u) < 0.1
    values[small] = np.polyval(_EXPREL2_SERIES, np.asarray(u)[small])
    return values


def stirling_error(inverse: Array) -> Array:
    """log Gamma(a) less Stirling's formula, at a = 1 / inverse."""
    a = np.divide(1.0, inverse)
    direct = special.gammaln(a) - (a - 0.5) * np.log(a) + a - _HALF_LOG_2PI
    series = inverse * np.polyval([1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12], inverse**2)
    return np.where(a > 15, series, direct)
