"""The NPMLE from a start near it, compiled: a jackknife needs thousands of these.

``v`` is the distribution function over the nodes, from 0 to 1. ``rows`` is (before, after,
weights): a row's probability is P = v[after] - v[before], and a row of weight 0 is left out.
Both estimators maximise the sum of weight * log P over the curves v that never fall.
"""

import numpy as np

from icenpy._typing import Array
from icenpy.numerics.compiled import compiled

Rows = tuple[Array, Array, Array]


@compiled()
def emicm(rows: Rows, v: Array, tolerance: float, most: int) -> tuple[float, int]:
    """Wellner and Zhan's (1997) hybrid, in place. Returns the optimality gap and the iterations."""
    gradient = np.empty(v.size)
    curvature = np.empty(v.size)
    target = np.empty(v.size)
    for iteration in range(most + 1):
        _derivatives(rows, v, gradient, curvature)
        gap = _gap(v, gradient, rows[2].sum())
        if not gap > tolerance or iteration == most:
            break
        _convex_minorant(v, gradient, curvature, target)
        for _ in range(50):
            if _gain(rows, v, target, gradient) >= 0:
                _em_step(target, gradient, v)
                break
            for j in range(v.size):
                target[j] = (target[j] + v[j]) / 2
    return gap, iteration


@compiled()
def turnbull(rows: Rows, v: Array, tolerance: float, most: int) -> tuple[float, int]:
    """Turnbull's (1976) EM steps, extrapolated as by Varadhan and Roland (2008); see `emicm`."""
    size = v.size
    total = rows[2].sum()
    gradient = np.empty(size)
    trial_gradient = np.empty(size)
    one = np.empty(size)  # the curve after one EM step
    two = np.empty(size)
    trial = np.empty(size)
    for iteration in range(most + 1):
        _gain(rows, v, v, gradient)
        gap = _gap(v, gradient, total)
        if not gap > tolerance or iteration == most:
            break
        if _refill(v, gradient, total, gap):
            _gain(rows, v, v, gradient)
        _em_step(v, gradient, one)
        _gain(rows, one, one, gradient)
        _em_step(one, gradient, two)
        speed = bend = 0.0
        for j in range(1, size):
            first, second = _changes(v, one, two, j)
            speed += first * first
            bend += second * second
        length = np.sqrt(speed / bend)
        while 1 < length < np.inf:
            trial[0] = 0.0
            for j in range(1, size):
                first, second = _changes(v, one, two, j)
                mass = v[j] - v[j - 1] + length * (2 * first + length * second)
                trial[j] = trial[j - 1] + (max(mass, 0.0) if two[j] > two[j - 1] else 0.0)
            if _gain(rows, trial, trial, trial_gradient) >= 0:
                _em_step(trial, trial_gradient, trial)
                if _gain(rows, two, trial, gradient) >= 0:
                    break
            length /= 4
        if 1 < length < np.inf:
            _em_step(trial, gradient, v)
        else:
            _gain(rows, two, two, gradient)
            _em_step(two, gradient, v)
    return gap, iteration


@compiled()
def _refill(v: Array, gradient: Array, total: float, gap: float) -> bool:
    """Give mass to the cell furthest from optimality, if it has next to none: EM cannot."""
    covering = 0.0
    for j in range(v.size - 1, 0, -1):
        covering += gradient[j]
        if covering / total - 1 >= gap and v[j] - v[j - 1] < gap:
            for k in range(v.size):
                v[k] = (v[k] + gap * (k >= j)) / (1 + gap)
            return True
    return False


@compiled()
def _changes(start: Array, one: Array, two: Array, j: int) -> tuple[float, float]:
    """The first and second difference of cell j's mass over two steps."""
    middle = one[j] - one[j - 1]
    first = middle - (start[j] - start[j - 1])
    return first, two[j] - two[j - 1] - middle - first


@compiled()
def _derivatives(rows: Rows, v: Array, gradient: Array, curvature: Array) -> None:
    """The log-likelihood's gradient in v, and minus the diagonal of its Hessian."""
    before, after, weights = rows
    gradient.fill(0.0)
    curvature.fill(0.0)
    for i in range(weights.size):
        if weights[i] > 0:
            inverse = 1 / (v[after[i]] - v[before[i]])
            first = weights[i] * inverse
            gradient[after[i]] += first
            gradient[before[i]] -= first
            curvature[after[i]] += first * inverse
            curvature[before[i]] += first * inverse


@compiled()
def _gain(rows: Rows, v: Array, target: Array, gradient: Array) -> float:
    """A lower bound on the rise in log-likelihood from v to target; and the gradient there.

    With x the relative change in P, log(1 + x) >= x - x^2 / (2 min(1, 1 + x)). The bound is tight
    for small steps, whose gain a difference of log-likelihoods would lose to rounding.
    """
    before, after, weights = rows
    gradient.fill(0.0)
    gain = 0.0
    for i in range(weights.size):
        if weights[i] > 0:
            old = v[after[i]] - v[before[i]]
            new = target[after[i]] - target[before[i]]
            if not new > 0:
                return -np.inf
            inverse = 1 / (old * new)
            x = (new - old) * new * inverse
            gain += weights[i] * x * (1 - 0.5 * (new - old) * max(old, new) * inverse)
            gradient[after[i]] += weights[i] * old * inverse
            gradient[before[i]] -= weights[i] * old * inverse
    return gain + 1e-15 * weights.size


@compiled()
def _gap(v: Array, gradient: Array, total: float) -> float:
    """The distance from the optimality condition, over every cell, as `fit_npmle` measures it."""
    gap = covering = 0.0
    for j in range(v.size - 1, 0, -1):
        covering += gradient[j]
        slope = covering / total - 1
        gap = max(gap, max(slope, (v[j - 1] - v[j]) * slope))
    return gap if np.isfinite(covering) else np.nan


@compiled()
def _em_step(v: Array, gradient: Array, result: Array) -> None:
    """Multiply each cell's mass by the sum of weight / P over the rows that hold it."""
    covering = running = last = result[0] = 0.0
    for j in range(1, v.size):
        covering -= gradient[j - 1]
        running += (v[j] - last) * max(covering, 0.0)
        last = v[j]
        result[j] = running
    for j in range(1, v.size):
        result[j] /= running


@compiled()
def _convex_minorant(v: Array, gradient: Array, curvature: Array, target: Array) -> None:
    """The ICM step: v + gradient / curvature, made monotone by pooling adjacent violators."""
    size = v.size
    sums = np.empty(size)
    weights = np.empty(size)
    ends = np.empty(size, np.int64)
    count = 0
    for j in range(1, size - 1):
        total = v[j] * curvature[j] + gradient[j]
        weight = curvature[j]
        while count and sums[count - 1] * weight >= total * weights[count - 1]:
            count -= 1
            total += sums[count]
            weight += weights[count]
        sums[count] = total
        weights[count] = weight
        ends[count] = j + 1
        count += 1
    target[0] = 0.0
    target[size - 1] = 1.0
    first = 1
    for block in range(count):
        level = min(max(sums[block] / weights[block], 0.0), 1.0)
        for j in range(first, ends[block]):
            target[j] = level
        first = ends[block]
