"""Proportional hazards' log-probabilities, compiled for a sampler on many rows.

Nearly all of that sampler's time goes to exp and log, which NumPy takes one number at a time on
most processors. As polynomials they compile to vector instructions. Whatever lies outside the range
in which they keep 12 digits comes back as NaN, and is left to the plain link.

Importing this imports numba.
"""

import math
from collections.abc import Callable

import numpy as np

from icenpy._typing import Array
from icenpy.numerics.compiled import compiled
from icenpy.numerics.links import ExtremeValueLink

_LOG_2 = math.log(2)
# Adding this to a float leaves the nearest whole number in its last bits.
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, 0, -1))
_ATANH_SERIES = tuple(2 / power for power in range(19, 0, -2))
_OPTIONS = {"fastmath": {"contract"}, "_nrt": False}


class CompiledExtremeValueLink(ExtremeValueLink):
    """The same link, with quicker values. Its derivatives are the plain ones."""

    def cumhaz(self, v: Array) -> Array:
        return _quickly(_cumhaz, super().cumhaz, v)

    def log_cdf(self, v: Array) -> Array:
        return _quickly(_log_cdf, super().log_cdf, v)

    def log_interval(self, lower: Array, upper: Array) -> Array:
        return _quickly(_log_interval, super().log_interval, lower, upper)


def _quickly(kernel: Callable[..., None], plain: Callable[..., Array], *ends: Array) -> Array:
    shape = np.broadcast_shapes(*map(np.shape, ends))
    flat = [(end if end.shape == shape else end + np.zeros(shape)).ravel() for end in ends]
    values = np.empty(flat[0].size)
    kernel(*flat, values)
    if (hard := np.flatnonzero(np.isnan(values))).size:
        values[hard] = plain(*(end[hard] for end in flat))
    return values.reshape(shape)


@compiled(**_OPTIONS)
def _cumhaz(v: Array, out: Array) -> None:
    for i in range(v.size):
        out[i] = _exp(v[i], 0.0) if abs(v[i]) < 700 else math.nan


@compiled(**_OPTIONS)
def _log_cdf(v: Array, out: Array) -> None:
    for i in range(v.size):
        out[i] = _exp(v[i], 0.0)
    for i in range(v.size):
        value = _log(-_exp(-out[i], 1.0))
        out[i] = value if -600 < v[i] < 6.5 else math.nan


@compiled(**_OPTIONS)
def _log_interval(lower: Array, upper: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = _exp(lower[i], 0.0)
    for i in range(out.size):
        gain = out[i] * _exp(upper[i] - lower[i], 1.0)
        value = _log(-_exp(-gain, 1.0)) - out[i]
        usable = (lower[i] > -600) & (upper[i] < 6.5) & (upper[i] > lower[i])
        out[i] = value if usable else math.nan


@compiled(**_OPTIONS, forceinline=True)
def _exp(x: float, less: float) -> float:
    """exp(x) - less, for |x| below 700 and ``less`` 0 or 1."""
    rounded = x * (1 / _LOG_2) + _ROUNDER
    rest = x - (rounded - _ROUNDER) * _LOG_2
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = (series + coefficient) * rest
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return power * series + (power - less)


@compiled(**_OPTIONS, forceinline=True)
def _log(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    whole = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    return series * ratio + whole * _LOG_2
