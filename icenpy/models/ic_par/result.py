"""What a parametric fit adds to the shared result."""

from dataclasses import dataclass

import numpy as np

from icenpy._typing import Array
from icenpy.errors import ConvergenceWarning
from icenpy.formula import ModelData
from icenpy.inference.sandwich import cluster_covariance
from icenpy.numerics.observations import Observations
from icenpy.numerics.parametric.model import MODELS
from icenpy.numerics.parametric.solver import ParametricFit, refit
from icenpy.results import diagnoses
from icenpy.results.bootstrap import RefittableResult
from icenpy.results.frequentist import LikelihoodResult
from icenpy.results.parametric_curves import ParametricCurves
from icenpy.results.parts import RATIOS, Coefficients, Report
from icenpy.results.uncertainty import NormalUncertainty

_CONTAINS = {
    "weibull": {"exponential"},
    "gamma": {"exponential"},
    "generalgamma": {"exponential", "weibull", "gamma", "lnorm"},
}


class ParametricResult(RefittableResult):
    """The result of `ic_par`.

    Attributes
    ----------
    model, dist : str
        The regression model and the baseline, as given.
    center : bool
        Whether the baseline is at the covariate means.
    """

    model: str
    dist: str
    center: bool
    _fit: ParametricFit

    def _nesting_obstacle(self, restricted: LikelihoodResult) -> str | None:
        if not isinstance(restricted, ParametricResult):
            return super()._nesting_obstacle(restricted)
        if restricted.dist not in {self.dist, *_CONTAINS.get(self.dist, ())}:
            return f"a {self.dist} baseline does not contain a {restricted.dist} one; compare aic"
        if not (restricted._data.names or restricted._data.offset.any()):
            return None
        closed = restricted._fit.frame.model.closed
        # A closed ph or po model is an aft model too, with other coefficients.
        as_full = type(self._fit.frame.model)(self.model, restricted._fit.frame.model.baseline)
        if self.model != restricted.model and not (closed and as_full.closed):
            return f"one is {self.model} and the other {restricted.model}; compare aic"
        if self.center != restricted.center and not closed:
            return "they differ in center, which changes this model"
        return None


def parametric_result(
    data: ModelData, fit: ParametricFit, dist: str, center: bool
) -> ParametricResult:
    """Put the parts of a result together."""
    frame, model = fit.frame, fit.frame.model
    refitter = _Refitter(fit, data.observations)
    cluster, robust = data.observations.cluster, None
    root, cov_type, df = fit.root, "observed information", np.inf
    if cluster is not None and fit.influence is not None:
        robust = cluster_covariance(fit.influence, fit.theta, refitter, cluster, data.weights)
        root, cov_type, df = np.linalg.qr(robust.influence).R.T, robust.method, robust.df
    names = (*model.baseline.names, *data.names)
    reported = frame.jacobian(fit.theta) @ root
    coefficients = Coefficients(
        names,
        frame.report(fit.theta),
        diagnoses.without(reported @ reported.T, fit.undetermined),
        RATIOS[model.kind],
        cov_type,
        df,
        frame.reported_origin if center else None,
    )
    report = Report(
        "Parametric regression",
        [("Model", MODELS[model.kind]), ("Baseline", model.baseline.title)],
        diagnoses.open_family_notes(data, model.closed, center),
    )
    uncertainty = NormalUncertainty(fit.theta, root if fit.converged else None, df)
    result = ParametricResult(data, coefficients, ParametricCurves(frame), uncertainty, report)
    result.model, result.dist, result.center = model.kind, dist, center
    result.llf, result.df = fit.llf, len(names)
    result._fit, result._refitter = fit, refitter
    if not fit.converged:
        message = diagnoses.no_estimate_message(data, names, fit.undetermined)
        result._warn(message, ConvergenceWarning)
    else:
        for caution in diagnoses.cluster_cautions(data, robust):
            result._warn(caution)
    return result


@dataclass(frozen=True)
class _Refitter:
    fit: ParametricFit
    observations: Observations

    def __call__(self, weights: Array) -> Array | None:
        if not self.fit.converged:
            return None
        return refit(self.fit.frame, self.observations, self.fit.theta, weights)

    def report(self, estimates: Array) -> Array:
        return self.fit.frame.report(estimates)

    def uncertainty(self, estimates: Array, cluster: Array | None, df: float) -> NormalUncertainty:
        deviations = (estimates - estimates.mean(axis=0)) / np.sqrt(len(estimates) - 1)
        return NormalUncertainty(self.fit.theta, np.linalg.qr(deviations).R.T, df)
