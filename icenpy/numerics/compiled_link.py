"""Proportional hazards' log-probabilities, compiled for a sampler on many rows.

Nearly all of that sampler's time goes to exp and log. Whatever lies outside the range of their
polynomials comes back as NaN, and is left to the plain link.

Importing this imports numba.
"""

import math
from collections.abc import Callable

import numpy as np

from icenpy._typing import Array
from icenpy.numerics.compiled import compiled
from icenpy.numerics.compiled_math import OPTIONS, exp, log
from icenpy.numerics.links import ExtremeValueLink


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


@compiled(**OPTIONS)
def _cumhaz(v: Array, out: Array) -> None:
    for i in range(v.size):
        out[i] = exp(v[i], 0.0) if abs(v[i]) < 700 else math.nan


@compiled(**OPTIONS)
def _log_cdf(v: Array, out: Array) -> None:
    for i in range(v.size):
        out[i] = exp(v[i], 0.0)
    for i in range(v.size):
        value = log(-exp(-out[i], 1.0))
        out[i] = value if -600 < v[i] < 6.5 else math.nan


@compiled(**OPTIONS)
def _log_interval(lower: Array, upper: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = exp(lower[i], 0.0)
    for i in range(out.size):
        gain = out[i] * exp(upper[i] - lower[i], 1.0)
        value = log(-exp(-gain, 1.0)) - out[i]
        usable = (lower[i] > -600) & (upper[i] < 6.5) & (upper[i] > lower[i])
        out[i] = value if usable else math.nan
