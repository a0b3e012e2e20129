"""The Weibull and exponential log-likelihoods, compiled for a sampler on many rows.

Their log cumulative hazard is linear in log time and the covariates, so one loop can go from the
data to the total without leaving the cache. A sampler's proposals on many rows lie close together,
so most need only the change from the first of a batch. Importing this imports numba.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from icenpy._typing import Array
from icenpy.numerics.censored import Block, CensoredLikelihood
from icenpy.numerics.compiled import compiled
from icenpy.numerics.compiled_math import OPTIONS, SMALL, exp, log, small_expm1
from icenpy.numerics.parametric.baselines import EXTREME, LocationScale
from icenpy.numerics.parametric.likelihood import Likelihood
from icenpy.numerics.parametric.model import ParametricModel

_RIGHT, _LEFT, _INTERVAL, _EXACT = range(4)
_KINDS = {"right": _RIGHT, "left": _LEFT, "interval": _INTERVAL, "exact": _EXACT}
_RUN = 512
_FARTHEST = 300.0
"""No exponent goes past this, so that the product of two powers is still a normal number."""


def compiled_weibull(model: ParametricModel, plain: Likelihood) -> CensoredLikelihood | None:
    """The same likelihood with quicker values; None if the model is of another form."""
    baseline = model.baseline
    if not (isinstance(baseline, LocationScale) and isinstance(plain, CensoredLikelihood)):
        return None
    linear = baseline.error is EXTREME and model.kind != "po" and not model.n_shape
    if not linear or model.n_cure or any(block.censored is None for block in plain.blocks):
        return None
    return _Weibull(baseline, model.kind == "aft", plain)


class _Columns(NamedTuple):
    """A block's data, as the kernel reads them."""

    lower: Array
    upper: Array
    offset: Array
    """Empty if there is none."""
    x: Array
    weights: Array
    reach: Array
    """The most that a unit of each of a line's entries moves v, or its rise over an interval."""

    @classmethod
    def of(cls, block: Block) -> Self:
        eta = block.predictors[-1]
        assert block.censored is not None
        assert eta.design is not None
        lower, upper = block.censored.ends[0], block.censored.ends[-1]
        offset = np.zeros(0) if eta.offset is None else eta.offset
        moved = (1, [lower, upper - lower], offset, *eta.design)
        reach = np.array([np.abs(one).max(initial=0) for one in moved])
        return cls(*map(_aligned, (lower, upper, offset, eta.design, block.weights, reach)))


class _Weibull(CensoredLikelihood):
    def __init__(self, baseline: LocationScale, aft: bool, plain: CensoredLikelihood) -> None:
        super().__init__(plain.blocks, plain.n_rows)
        self.baseline, self.aft = baseline, aft
        self.columns = [_Columns.of(block) for block in self.blocks]

    def values(self, theta: Array) -> Array:
        total, work = np.zeros(len(theta)), _aligned(np.zeros((4, _RUN)))
        for block, columns in zip(self.blocks, self.columns, strict=True):
            total += self._total(block, columns, theta, work)
        if (hard := ~np.isfinite(total)).any():
            total[hard] = super().values(theta[hard])
        return total

    def _total(self, block: Block, columns: _Columns, theta: Array, work: Array) -> Array:
        *own, eta = block.predictors
        assert block.censored is not None
        kind, _, _, constant = block.censored
        mu, log_sigma, _ = self.baseline.unpack([theta[:, one.places[0]] for one in own])
        # v = a + b log(t) + c offset + x' d, and these are a, b, c and d.
        line = np.empty((len(theta), 3 + eta.places.size))
        line[:, 1] = np.exp(-log_sigma)
        line[:, 0] = -mu * line[:, 1]
        line[:, 2] = -line[:, 1] if self.aft else 1.0
        line[:, 3:] = line[:, [2]] * theta[:, eta.places]
        total = np.zeros(len(theta))
        change = line - line[:1]
        near = (np.abs(change) @ columns.reach < SMALL) & (line[:, 1] > line[:1, 1] / 2)
        near &= (np.arange(len(line)) > 0) & (kind != "exact")
        _add_terms(_KINDS[kind], columns, np.where(near[:, None], change, line), near, work, total)
        if kind == "exact":
            total += constant @ block.weights - log_sigma * block.weights.sum()
        return block.sign * total


def _aligned(values: Array) -> Array:
    """A copy that starts on a cache line, so that no vector instruction has to touch two."""
    spare = np.empty(values.size + 8)
    copy = spare[-spare.ctypes.data % 64 // 8 :][: values.size].reshape(values.shape)
    copy[...] = values
    return copy


@compiled(**OPTIONS)
def _add_terms(
    kind: int, columns: _Columns, lines: Array, near: Array, work: Array, totals: Array
) -> None:
    """Add each line's weighted log-probabilities to its total, or NaN if v is far from 0.

    A line that is ``near`` the first is given as its change from that.
    Each loop does little, so that the processor can overlap its turns.
    """
    lower, upper, offset, x, weights, _ = columns
    v, gain, first_cumhaz, first_growth = work[0], work[1], work[2], work[3]
    for first in range(0, lower.size, _RUN):
        rows = slice(first, first + _RUN)
        start, end, shift, weight = lower[rows], upper[rows], offset[rows], weights[rows]
        n = start.size
        equal = True
        for i in range(n):
            equal &= weight[i] == weight[0]
        for k in range(totals.size):
            level, slope, effect = lines[k, 0], lines[k, 1], lines[k, 2]
            for i in range(n):
                v[i] = level + slope * start[i]
            for i in range(shift.size):
                v[i] += effect * shift[i]
            for j in range(len(x)):
                column, effect = x[j][rows], lines[k, 3 + j]
                for i in range(n):
                    v[i] += effect * column[i]
            if kind == _EXACT:
                totals[k] += _dot(weight, v)
            if near[k]:
                for i in range(n):
                    v[i] = first_cumhaz[i] + first_cumhaz[i] * small_expm1(v[i])
            else:
                for i in range(n):
                    v[i] = exp(v[i], 0.0) if abs(v[i]) < _FARTHEST else math.nan
            for i in range(n if k == 0 else 0):
                first_cumhaz[i] = v[i]
            if kind != _LEFT:
                totals[k] -= _dot(weight, v)
            if kind == _INTERVAL and near[k]:
                for i in range(n):
                    more = small_expm1(slope * (end[i] - start[i]))
                    v[i] *= first_growth[i] + (1 + first_growth[i]) * more
            elif kind == _INTERVAL:
                growth = first_growth if k == 0 else gain
                for i in range(n):
                    rise = slope * (end[i] - start[i])
                    growth[i] = exp(rise, 1.0) if 1e-100 < rise < _FARTHEST else math.nan
                    v[i] *= growth[i]
            if kind in (_LEFT, _INTERVAL):
                for i in range(n):
                    gain[i] = -exp(-v[i], 1.0)
                logs = n
                # Under equal weights, the log of a product does for the logs of eight chances.
                while equal and logs % 2 == 0 and 8 * logs > n:
                    logs //= 2
                    others = gain[logs:]
                    for i in range(logs):
                        gain[i] *= others[i]
                for i in range(logs):
                    gain[i] = log(gain[i])
                totals[k] += _dot(weight[:logs], gain)


@compiled(fastmath={"reassoc", "contract"}, _nrt=False)
def _dot(weights: Array, values: Array) -> float:
    total = 0.0
    for i in range(weights.size):
        total += weights[i] * values[i]
    return total
