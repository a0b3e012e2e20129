"""Maximum likelihood for a parametric model."""

from dataclasses import dataclass, replace

import numpy as np

from icenpy._typing import Array
from icenpy.numerics import newton
from icenpy.numerics.observations import Observations
from icenpy.numerics.parametric.baselines import BASELINES
from icenpy.numerics.parametric.likelihood import Likelihood
from icenpy.numerics.parametric.model import ParametricModel
from icenpy.numerics.standardise import log_time_scale, weighted_mean, whitener

# Large samples start from the fit to about this many of their rows.
_PILOT_ROWS = 4000


@dataclass(frozen=True)
class Frame:
    """Where the baseline stands while a model is fitted, and where it is reported.

    A closed model is the same wherever its baseline stands. It is fitted at the covariate means,
    where the likelihood is nearly quadratic, and moved afterwards. Working parameters go with the
    predictor ``(x - origin) @ beta + offset - offset_origin``.
    """

    model: ParametricModel
    origin: Array
    offset_origin: float
    reported_origin: Array

    @classmethod
    def of(cls, model: ParametricModel, sample: Observations, center: bool) -> "Frame":
        means = weighted_mean(sample.x, sample.weights)
        reported = means if center else np.zeros_like(means)
        if not model.closed:
            return cls(model, reported, 0.0, reported)
        return cls(model, means, float(weighted_mean(sample.offset, sample.weights)), reported)

    def working(self, sample: Observations) -> Observations:
        """The sample as the working parameters see it."""
        return replace(sample, x=sample.x - self.origin, offset=sample.offset - self.offset_origin)

    def report(self, theta: Array) -> Array:
        """Working parameters (..., P) as the user sees them."""
        return self.model.absorb(theta, self._gap(theta))

    def unreport(self, params: Array) -> Array:
        """The inverse of `report`."""
        return self.model.absorb(params, -self._gap(params))

    def jacobian(self, theta: Array) -> Array:
        """The derivative (P, P) of `report`, exact to rounding by a complex step."""
        return self.report(theta + 1e-100j * np.eye(theta.size)).imag.T * 1e100

    def _gap(self, theta: Array) -> Array:
        beta = theta[..., self.model.size :]
        return beta @ (self.reported_origin - self.origin) - self.offset_origin


@dataclass(frozen=True)
class ParametricFit:
    """A maximum of the likelihood, in the working parameters of ``frame``."""

    frame: Frame
    theta: Array
    root: Array
    """The covariance of ``theta`` is ``root @ root.T``."""
    llf: float
    converged: bool
    undetermined: Array
    """Which reported parameters have no finite estimate."""
    iterations: int
    influence: Array | None


def fit_parametric(
    frame: Frame, sample: Observations, cluster: Array | None = None, start: Array | None = None
) -> ParametricFit:
    """Maximise the likelihood; ``cluster`` codes ask for the sandwich covariance."""
    # The solver's tolerances are in units of one observation, so tiny weights are scaled up.
    unit = min(1.0, float(sample.weights.mean()))
    working = replace(frame.working(sample), weights=sample.weights / unit)
    likelihood, basis, best = _maximise(frame.model, working, start)

    theta, cov = basis.theta(best.theta), newton.invert_information(best.information)
    influence = None
    if cluster is not None:
        totals = np.zeros((cluster.max() + 1, theta.size))
        np.add.at(totals, cluster, likelihood.scores(basis.inner(best.theta)) * basis.scale)
        influence = totals @ cov @ basis.matrix.T
    cov = cov / unit
    return ParametricFit(
        frame,
        theta,
        basis.matrix @ newton.square_root(cov),
        best.value * unit,
        best.converged,
        newton.moved_by(best.unidentified, frame.jacobian(theta) @ basis.matrix),
        best.iterations,
        influence,
    )


def infinite_coefficients(sample: Observations) -> Array:
    """Which covariates have no finite effect even on a constant hazard, nor so in a wider model."""
    frame = Frame.of(ParametricModel("ph", BASELINES["exponential"]), sample, True)
    return fit_parametric(frame, sample).undetermined[1:]


def refit(frame: Frame, sample: Observations, start: Array, weights: Array) -> Array | None:
    """The working parameters under other weights, or None if they have no finite estimate."""
    resample = sample.reweighted(weights)
    if np.isinf(resample.upper).all():
        return None
    fit = fit_parametric(frame, resample, start=start)
    return fit.theta if fit.converged else None


class _Basis:
    """Standardised parameters u, in which 1 is a large change whatever the units of the data."""

    def __init__(self, model: ParametricModel, sample: Observations) -> None:
        centre, spread = log_time_scale(sample.lower, sample.upper, sample.weights)
        n_covariates = sample.x.shape[1]
        self.whitener = whitener(sample.x, sample.weights)
        self.origin = model.pack(centre, np.log(spread), 0.0, np.zeros(n_covariates))
        self.scale = np.ones(model.size + n_covariates)
        if model.baseline.scale is not None:
            self.scale[model.baseline.location] = spread
            self.scale[model.size :] = spread if model.kind == "aft" else 1.0
        self.matrix = np.diag(self.scale)
        self.matrix[model.size :, model.size :] = self.whitener * self.scale[model.size :]

    def inner(self, u: Array) -> Array:
        """The parameters that go with the whitened covariates."""
        return self.origin + self.scale * u

    def theta(self, u: Array) -> Array:
        return self.origin + self.matrix @ u

    def standardised(self, theta: Array) -> Array:
        return np.linalg.solve(self.matrix, theta - self.origin)


def _maximise(
    model: ParametricModel, sample: Observations, start: Array | None = None
) -> tuple[Likelihood, _Basis, newton.Maximum]:
    basis = None
    if start is None and len(sample.lower) > 3 * _PILOT_ROWS:
        # A stride by the golden ratio spreads over sorted and over periodic data alike.
        spots = np.arange(_PILOT_ROWS) * (np.sqrt(5) - 1) / 2 % 1
        pilot = sample.take(np.sort(spots * len(sample.lower)).astype(int))
        _, pilot_basis, found = _maximise(model, pilot)
        if found.converged:
            basis, start = pilot_basis, pilot_basis.theta(found.theta)
    basis = basis or _Basis(model, sample)
    likelihood = Likelihood(model, replace(sample, x=sample.x @ basis.whitener))

    def objective(u: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = likelihood.derivatives(basis.inner(u))
        return value, gradient * basis.scale, hessian * np.outer(basis.scale, basis.scale)

    def climb(theta: Array) -> newton.Maximum:
        return newton.maximise(objective, basis.standardised(theta))

    if start is not None and (found := climb(start)).converged:
        return likelihood, basis, found
    climbs = [climb(theta) for theta in _starts(model, sample, likelihood)]
    return likelihood, basis, max(climbs, key=lambda found: found.value + 1e-7 * found.converged)


def _starts(model: ParametricModel, sample: Observations, likelihood: Likelihood) -> list[Array]:
    """Where to start. The generalised gamma starts from each family that it contains."""
    if model.baseline.shape is None or model.baseline.scale is None:
        return [_rough_start(model, sample, likelihood)]
    starts = []
    for name in ("lnorm", "weibull", "gamma"):
        nested = ParametricModel(model.kind, BASELINES[name])
        _, basis, found = _maximise(nested, sample)
        theta = basis.theta(found.theta)
        mu, log_sigma, k = (float(value) for value in nested.unpack(theta))
        if name == "gamma":
            mu, log_sigma = mu + k, -k / 2
        q = {"lnorm": 0.0, "weibull": 1.0, "gamma": np.exp(log_sigma)}[name]
        starts.append(model.pack(mu, log_sigma, q, theta[nested.size :]))
    return starts


def _rough_start(model: ParametricModel, sample: Observations, likelihood: Likelihood) -> Array:
    """The best of a few curves without covariates, from narrow to wide enough for any outlier."""
    centre, spread = log_time_scale(sample.lower, sample.upper, sample.weights)
    beta, candidates = np.zeros(sample.x.shape[1]), []
    for width in spread * np.array([1.0, 3.0, 30.0]):
        k = 0.0 if model.baseline.shape is None else -2 * np.log(width)
        candidates += [model.pack(centre - k + move, np.log(width), k, beta) for move in (0, width)]
    values = np.nan_to_num(likelihood.values(np.array(candidates)), nan=-np.inf)
    return candidates[int(np.argmax(values))]
