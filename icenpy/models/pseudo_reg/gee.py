"""Generalised estimating equations for a complete table of responses, with constant variance.

The response y is (n, J) and the covariates x are (n, p). The mean of y[i, j] is h(a[j] + x[i] b),
and theta is a, then b. With the working correlation R held, the equations (Section 2 of Han,
Andrei and Tsui) are

    sum over subjects of D' R^-1 r = 0,

where r holds a subject's residuals and D the derivatives of its means in theta. They say that the
sum of r' R^-1 r is least.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from icenpy._typing import Array
from icenpy.inference.sandwich import RobustCovariance, cluster_covariance, sandwich_influence
from icenpy.numerics import newton
from icenpy.numerics.standardise import whitener

Mean = Callable[[Array], tuple[Array, Array]]
"""h and its derivative."""

CORRELATIONS = {"ar1": "AR(1)", "independence": "independence", "exchangeable": "exchangeable"}
# Identical columns have correlation 1, for which R has no inverse.
_MOST_CORRELATED = 0.999
# The unit of theta for Newton's method. Its long steps can land where h is flat, and stay there.
_STRIDE = 0.1


@dataclass(frozen=True)
class Gee:
    """A solution."""

    theta: Array
    robust: RobustCovariance
    correlation: Array
    """(J, J)"""
    undetermined: Array
    """(J + p,) Which parameters have no finite estimate."""
    converged: bool
    leverage: Array
    """(n,) Each subject's, in least squares."""


def fit_gee(
    y: Array,
    x: Array,
    corstr: str,
    cluster: Array | None = None,
    mean: Mean | None = None,
    start: Array | None = None,
) -> Gee:
    """Solve for theta and R in turn. Without ``mean`` the model is linear; with it, give a."""
    n, times = y.shape
    centre = x.mean(axis=0)
    matrix = whitener(x - centre, np.ones(n))
    equations = _Equations(y, (x - centre) @ matrix, mean)
    variance = y.var(axis=0).mean() or 1.0
    theta = np.concatenate([y.mean(axis=0) if start is None else start, np.zeros(centre.size)])

    correlation = np.eye(times)
    settled = False
    for _ in range(200):
        weight = np.linalg.inv(correlation) / variance
        theta, unidentified = equations.solve(weight, theta)
        if unidentified.size:
            break
        updated = working_correlation(equations.residuals(theta)[0], corstr)
        if settled := bool(np.abs(updated - correlation).max() < 1e-8):
            break
        correlation = updated

    # From the parameters of the centred and whitened covariates to the user's.
    to_user = np.eye(theta.size)
    to_user[:times, times:] = -centre @ matrix
    to_user[times:, times:] = matrix
    robust = _robust_covariance(equations, weight, theta, cluster)
    return Gee(
        to_user @ theta,
        replace(robust, influence=robust.influence @ to_user.T),
        correlation,
        newton.moved_by(unidentified, to_user),
        settled,
        (1 + np.square(equations.x).sum(axis=1)) / n,
    )


def _robust_covariance(
    equations: "_Equations", weight: Array, theta: Array, cluster: Array | None
) -> RobustCovariance:
    """The sandwich; or for few clusters the jackknife, with the responses and R held."""
    scores, information = equations.scores(weight, theta)
    influence = sandwich_influence(newton.invert_information(information), scores, cluster)
    if cluster is None:
        return RobustCovariance(influence, "sandwich")

    def one_step(kept: Array) -> Array | None:
        # Exact for a linear mean. With a link, a full refit on so few clusters can diverge.
        others = _Equations(equations.y[kept > 0], equations.x[kept > 0], equations.mean)
        scores, information = others.scores(weight, theta)
        if newton.flat_directions(information).size:
            return None
        return theta + np.linalg.solve(information, scores.sum(axis=0))

    return cluster_covariance(influence, theta, one_step, cluster, np.ones(len(cluster)))


def working_correlation(residuals: Array, corstr: str) -> Array:
    """The R that is nearest, in least squares, to the scaled products of residuals.

    That is the estimate of geepack's geese.
    """
    times = residuals.shape[1]
    lags = np.abs(np.subtract.outer(np.arange(times), np.arange(times)))
    products = residuals.T @ residuals
    if corstr == "independence" or times == 1 or not products.trace() > 1e-20 * residuals.size:
        return np.eye(times)
    products *= times / products.trace()
    if corstr == "exchangeable":
        alpha = products[lags > 0].mean()
        alpha = np.clip(alpha, -_MOST_CORRELATED / (times - 1), _MOST_CORRELATED)
        return np.where(lags > 0, alpha, 1.0)
    # The squared distance is a polynomial in alpha.
    distance = np.zeros(2 * times - 1)
    distance[::2] = np.bincount(lags.ravel())
    distance[:times] -= 2 * np.bincount(lags.ravel(), products.ravel())
    turns = np.roots(np.polyder(distance[::-1])).real
    candidates = np.clip(turns, -_MOST_CORRELATED, _MOST_CORRELATED)
    return candidates[np.polyval(distance[::-1], candidates).argmin()] ** lags


@dataclass(frozen=True)
class _Equations:
    """x is centred and whitened. ``weight`` is the inverse of the working covariance."""

    y: Array
    x: Array
    mean: Mean | None

    def predictor(self, theta: Array) -> Array:
        times = self.y.shape[1]
        return theta[:times] + (self.x @ theta[times:])[:, None]

    def residuals(self, theta: Array) -> tuple[Array, Array]:
        """Those, and the derivative of the mean."""
        eta = self.predictor(theta)
        fitted, slope = (eta, np.ones_like(eta)) if self.mean is None else self.mean(eta)
        return self.y - fitted, slope

    def scores(self, weight: Array, theta: Array) -> tuple[Array, Array]:
        """Each subject's term (n, J + p) of the equations, and their expected slope."""
        residuals, slope = self.residuals(theta)
        by_time = slope * (residuals @ weight)
        scores = np.column_stack([by_time, by_time.sum(axis=1)[:, None] * self.x])
        return scores, self.information(weight, slope, 0 * slope)

    def solve(self, weight: Array, start: Array) -> tuple[Array, Array]:
        """The solution, and any directions in which there is none."""
        if self.mean is None:
            # Least squares, for a mean over the times that R weights.
            shares = weight.sum(axis=0) / weight.sum()
            b = np.linalg.solve(self.x.T @ self.x, self.x.T @ (self.y @ shares))
            return np.concatenate([self.y.mean(axis=0), b]), np.zeros((start.size, 0))
        found = newton.maximise(partial(self.objective, self.mean, weight), start / _STRIDE)
        return _STRIDE * found.theta, found.unidentified

    def objective(self, mean: Mean, weight: Array, scaled: Array) -> tuple[float, Array, Array]:
        theta = _STRIDE * scaled
        residuals, slope = self.residuals(theta)
        weighted = residuals @ weight
        # The second derivative only speeds the steps, so a difference will do.
        curvature = (mean(self.predictor(theta) + 1e-5)[1] - slope) / 1e-5
        by_time = slope * weighted
        gradient = np.concatenate([by_time.sum(axis=0), by_time.sum(axis=1) @ self.x])
        hessian = -self.information(weight, slope, -curvature * weighted)
        return -0.5 * float(np.vdot(residuals, weighted)), _STRIDE * gradient, _STRIDE**2 * hessian

    def information(self, weight: Array, slope: Array, extra: Array) -> Array:
        """The sum of D' V^-1 D, with ``extra`` (n, J) added to each subject's diagonal."""
        row_sums = slope * (slope @ weight) + extra
        intercepts = weight * (slope.T @ slope) + np.diag(extra.sum(axis=0))
        cross = row_sums.T @ self.x
        slopes = (self.x.T * row_sums.sum(axis=1)) @ self.x
        return np.vstack([np.hstack([intercepts, cross]), np.hstack([cross.T, slopes])])
