"""Newton's method for a smooth log-likelihood in a few standardised parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from icenpy._typing import Array

Objective = Callable[[Array], tuple[float, Array, Array]]
"""Parameters -> the log-likelihood, its gradient and its Hessian."""

# The optimality condition: g' I^-1 g, the squared distance from the maximum in standard errors.
_TOLERANCE = 1e-13
# Less information than this in a standardised direction is a standard error above 3,000. A
# likelihood that rises for ever towards a limit ends up here when its gradient vanishes.
FLAT = 1e-7
LONGEST_STEP = 5.0
# A step this short, and this near the maximum, is taken without a look at where it ends: that is
# within 1e-7 standard errors of the maximum, and the information there has changed by about 1e-6.
_SHORT_STEP, _NEAR = 1e-6, 1e-4

_Trial = TypeVar("_Trial")


@dataclass(frozen=True)
class Maximum:
    """Where Newton's method ended."""

    theta: Array
    value: float
    information: Array
    """Minus the Hessian."""
    iterations: int
    unidentified: Array
    """Unit directions, one a column, in which no maximum was found. None at a maximum."""

    @property
    def converged(self) -> bool:
        return self.unidentified.shape[1] == 0


def maximise(
    objective: Objective,
    start: Array,
    max_iterations: int = 200,
    tolerance: float = _TOLERANCE,
    until: Callable[[Array], bool] | None = None,
) -> Maximum:
    """Solve gradient = 0 from ``start``, by Newton steps made to point uphill and then halved.

    ``until`` ends the search at parameters that have run to a boundary.
    """
    theta, (value, gradient, hessian) = start, objective(start)
    if not _finite(value, gradient, hessian):
        return Maximum(theta, -np.inf, np.eye(theta.size), 0, np.eye(theta.size))
    path, values = [theta], [value]
    while True:
        step = _uphill_step(gradient, hessian)
        distance = gradient @ step
        if distance < tolerance or len(path) > max_iterations or (until and until(theta)):
            break
        if np.abs(step).max() < _SHORT_STEP and distance < _NEAR:
            flat = flat_directions(-hessian)
            return Maximum(theta + step, value + distance / 2, -hessian, len(path), flat)
        if (moved := _take_step(objective, theta, value, step, gradient)) is None:
            break
        theta, (value, gradient, hessian) = moved
        path.append(theta)
        values.append(value)

    unidentified = flat_directions(-hessian)
    # Rounding can stop the line search, harmlessly, within 1e-4 standard errors of the maximum.
    # A long step that gains so little is a likelihood that creeps towards a limit.
    # Where rounding sets the curvature one step can be short by chance, so the last ten count too.
    stalled = len(path) > 10 and value - values[-11] < 1e-7
    reach = max(np.abs(step).max(), np.ptp(path[-11:], axis=0).max() if stalled else 0)
    creeping = unidentified.size == 0 and reach > 1e-2
    if creeping or not distance < max(tolerance, 1e-8):
        drift = theta - path[max(0, len(path) - 10)] + step
        unidentified = np.column_stack([unidentified, drift / np.linalg.norm(drift)])
    return Maximum(theta, value, -hessian, len(path) - 1, unidentified)


def flat_directions(information: Array) -> Array:
    """The unit directions, one a column, about which ``information`` says nothing."""
    curvature, directions = np.linalg.eigh(information)
    return directions[:, curvature < max(FLAT, 1e-14 * curvature.max(initial=0))]


def invert_information(information: Array) -> Array:
    """The covariance matrix, in the directions that are not flat."""
    curvature, directions = np.linalg.eigh(information)
    kept = curvature >= FLAT
    return (directions[:, kept] / curvature[kept]) @ directions[:, kept].T


def square_root(cov: Array) -> Array:
    """The symmetric root of a covariance matrix. It is unique, so seeded draws are too."""
    variance, directions = np.linalg.eigh(cov)
    return (directions * np.sqrt(np.maximum(variance, 0))) @ directions.T


def moved_by(directions: Array, jacobian: Array) -> Array:
    """Which reported parameters, the rows of ``jacobian``, change along any of ``directions``."""
    unit = jacobian / np.linalg.norm(jacobian, axis=1, keepdims=True)
    loading = np.linalg.norm(unit @ directions, axis=1)
    return ~(loading <= 0.01 * loading.max(initial=0))


def _uphill_step(gradient: Array, hessian: Array) -> Array:
    curvature, directions = np.linalg.eigh(-hessian)
    curvature = np.maximum(np.abs(curvature), max(1e-15 * np.abs(curvature).max(), 1e-14))
    return directions @ (directions.T @ gradient / curvature)


def line_search(
    trial_at: Callable[[float], _Trial],
    value_of: Callable[[_Trial], float],
    value: float,
    promise: float,
    rounding: float,
) -> _Trial | None:
    """Halve a step's length from 1 until it gains ``length * promise`` (Armijo's condition)."""
    length = 1.0
    for _ in range(40):
        trial = trial_at(length)
        if value_of(trial) >= value + length * promise - rounding:
            return trial
        length /= 2
    return None


def _take_step(
    objective: Objective, theta: Array, value: float, step: Array, gradient: Array
) -> tuple[Array, tuple[float, Array, Array]] | None:
    step = step * min(1.0, LONGEST_STEP / np.abs(step).max())
    return line_search(
        lambda length: (theta + length * step, objective(theta + length * step)),
        lambda trial: trial[1][0] if _finite(*trial[1]) else -np.inf,
        value,
        promise=1e-4 * float(gradient @ step),
        rounding=1e-14 * abs(value),
    )


def _finite(value: float, gradient: Array, hessian: Array) -> bool:
    return bool(np.isfinite(value + gradient.sum() + hessian.sum()))
