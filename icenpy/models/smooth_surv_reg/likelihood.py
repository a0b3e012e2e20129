"""The log-likelihood of log T = x'beta + exp(z'gamma) e, where e is a normal mixture.

Shapes: n rows, g knots, p columns of x and q of z. A row's standardised bound is
e = (log t - x'beta) / exp(z'gamma), and u = (e - knot) / sd is its place in each component.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from icenpy._typing import Array
from icenpy.models.smooth_surv_reg.mixture import Mixture
from icenpy.numerics.observations import Observations
from icenpy.numerics.standardise import log_time_scale

# Arrays (g, rows) of about this many numbers stay in the processor's cache.
_BLOCK = 16_000
# A difference of two probabilities loses digits as an interval narrows. Below this share of the
# spread of the log times, density times width is the more accurate way to the same number.
_NARROW = 2e-6
# exp is slow where it underflows. Beside a largest term of 1, this one is nothing.
_NEGLIGIBLE = -300.0
_FAINT = 1e-24
_ROOT_2, _ROOT_2PI = np.sqrt(2), np.sqrt(2 * np.pi)


class Derivatives(NamedTuple):
    """A function of (beta, gamma, a), with its gradient and Hessian."""

    value: float
    gradient: Array
    hessian: Array


@dataclass(frozen=True)
class _Block:
    """Rows with the same finite ends."""

    signs: tuple[int, ...]
    """-1 for a lower end and 1 for an upper one. Empty for an exact time."""
    log_times: Array  # (ends, n), less the offset
    x: Array  # (p, n)
    z: Array  # (q, n)
    weights: Array
    constant: float


class _Terms(NamedTuple):
    """Each row's likelihood L. Derivatives are in the location m and the log scale s, over L."""

    log_likelihood: Array
    shares: Array  # (g, n): each component's part of L
    by_m: Array  # (g, n): each component's part of dL/dm, times the scale
    by_s: Array  # (g, n)
    mm: Array  # times the square of the scale
    ms: Array  # times the scale
    ss: Array


class Likelihood:
    """The log-likelihood on the scale of time. ``sample.x`` and ``z`` include their intercepts."""

    def __init__(self, mixture: Mixture, sample: Observations, z: Array) -> None:
        self.mixture = mixture
        self.p, self.q = sample.x.shape[1], z.shape[1]
        self._blocks = tuple(_blocks(sample, z, max(64, _BLOCK // mixture.knots.size)))
        # A row (0, inf) says nothing, and is in no block.
        self.total = sum(float(block.weights.sum()) for block in self._blocks)

    def __call__(self, regression: Array, a: Array) -> Derivatives:
        """At the coefficients (p + q,) and the normalised log weights ``a`` (g,)."""
        p, k = self.p, self.p + self.q
        value, gradient, hessian = 0.0, np.zeros(k + a.size), np.zeros((k + a.size, k + a.size))
        for block in self._blocks:
            log_scale, w = regression[p:] @ block.z, block.weights
            precision = np.exp(-log_scale)
            e = (block.log_times - regression[:p] @ block.x) * precision
            if block.signs:
                terms = _censored(self.mixture, a, e, block.signs)
            else:
                terms = _exact(self.mixture, a, e[0], log_scale)
            x, z = block.x * precision, block.z
            scores = np.vstack([x * terms.by_m.sum(0), z * terms.by_s.sum(0), terms.shares])
            value += float(terms.log_likelihood @ w) + block.constant
            gradient += scores @ w
            # The Hessian of log L is L''/L less the square of the score.
            scores *= np.sqrt(w)
            hessian -= scores @ scores.T
            wx, wz = x * w, z * w
            hessian[:p, :p] += (wx * terms.mm) @ x.T
            hessian[:p, p:k] += (wx * terms.ms) @ z.T
            hessian[p:k, p:k] += (wz * terms.ss) @ z.T
            hessian[:p, k:] += wx @ terms.by_m.T
            hessian[p:k, k:] += wz @ terms.by_s.T
        # The weights are exp(a) over their sum.
        c = np.exp(a)
        gradient[k:] -= self.total * c
        hessian[k:, k:] += np.diag(gradient[k:]) + self.total * np.outer(c, c)
        return Derivatives(value, gradient, np.triu(hessian) + np.triu(hessian, 1).T)


def _exact(mixture: Mixture, a: Array, e: Array, log_scale: Array) -> _Terms:
    sd = mixture.sd
    u = (e - mixture.knots[:, None]) / sd
    logs = a[:, None] - u * u / 2
    largest = logs.max(axis=0)
    shares = np.exp(np.maximum(logs - largest, _NEGLIGIBLE))
    total = shares.sum(axis=0)
    shares /= total
    by_m = shares * u / sd
    slope, curvature = by_m.sum(axis=0), (np.einsum("gn,gn->n", by_m, u) - 1 / sd) / sd
    return _Terms(
        largest + np.log(total / (sd * _ROOT_2PI)) - log_scale,
        shares,
        by_m,
        by_m * e - shares,
        curvature,
        e * curvature - 2 * slope,
        e * (e * curvature - 3 * slope) + 1,
    )


def _censored(mixture: Mixture, a: Array, e: Array, signs: tuple[int, ...]) -> _Terms:
    """A component's probability is built from its smaller tails, which keep their digits.

    Each row is scaled by its largest component, so that no row underflows.
    """
    sd, sign = mixture.sd, np.array(signs, dtype=float)[:, None]
    # v is u / sqrt(2), signed to be positive where the knot is on the interval's side of the end.
    v = (e[:, None, :] - mixture.knots[:, None]) * (sign[:, :, None] / (sd * _ROOT_2))
    outside = np.minimum(v.min(axis=0), 0.0)
    logs = a[:, None] - outside * outside
    largest = logs.max(axis=0)
    relative = a[:, None] - largest
    bells = np.exp(np.maximum(relative - v * v, _NEGLIGIBLE))
    # Twice the probability: 2 c for a knot inside the interval, less or plus the tails.
    shares = np.exp(np.clip(relative, _NEGLIGIBLE, 0.0))
    shares *= 2.0 * ~np.signbit(v).any(axis=0)
    # erfcx takes most of the time, and most knots are too far from an end to need it.
    near, tails = np.flatnonzero(bells > _FAINT), np.zeros(v.shape)
    tails.ravel()[near] = special.erfcx(np.abs(v.ravel()[near]))
    shares -= np.copysign(tails * bells, v).sum(axis=0)
    total = shares.sum(axis=0)
    shares /= total
    bells *= (-2 / (sd * _ROOT_2PI) * sign / total)[:, None, :]
    density = bells.sum(axis=1)
    slope = np.einsum("egn,egn->en", bells, v) * (sign * _ROOT_2 / sd)
    mixed = e * slope - density
    return _Terms(
        largest + np.log(total / 2),
        shares,
        bells.sum(axis=0),
        np.einsum("egn,en->gn", bells, e),
        slope.sum(axis=0),
        mixed.sum(axis=0),
        (e * mixed).sum(axis=0),
    )


def _blocks(sample: Observations, z: Array, size: int) -> Iterator[_Block]:
    lower, upper, weights = sample.lower, sample.upper, sample.weights
    spread = log_time_scale(lower, upper, weights)[1]
    after, before, width = lower > 0, upper < np.inf, upper - lower
    point = after & (width <= _NARROW * min(spread, 1.0) * lower)
    middle = lower + width / 2
    jacobian = np.log(np.where(width > 0, width, 1.0) / middle)
    for signs, chosen, times in (
        ((-1,), after & ~before, [lower]),
        ((1,), before & ~after, [upper]),
        ((-1, 1), after & before & ~point, [lower, upper]),
        ((), point, [middle]),
    ):
        members = np.flatnonzero(chosen)
        for start in range(0, members.size, size):
            rows = members[start : start + size]
            yield _Block(
                signs,
                np.log([time[rows] for time in times]) - sample.offset[rows],
                np.ascontiguousarray(sample.x[rows].T),
                np.ascontiguousarray(z[rows].T),
                weights[rows],
                0.0 if signs else float(jacobian[rows] @ weights[rows]),
            )
