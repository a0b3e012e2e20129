"""What a semiparametric fit adds to the shared result."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from icenpy._typing import Array
from icenpy.errors import ConvergenceWarning
from icenpy.formula import ModelData
from icenpy.inference.sandwich import JACKKNIFE_BELOW, cluster_covariance
from icenpy.models.ic_sp.solver import SemiparametricFit, Specification, refit
from icenpy.models.ic_sp.strata import small_strata_message
from icenpy.numerics import newton
from icenpy.numerics.parametric.model import MODELS
from icenpy.numerics.turnbull.inspections import Inspections, inspections_of
from icenpy.numerics.turnbull.steps import LevelErrors, level_errors, steps_of
from icenpy.results import diagnoses
from icenpy.results.bootstrap import RefittableResult
from icenpy.results.frequentist import LikelihoodResult
from icenpy.results.nonparametric import StepResult, StepUncertainty, from_origin, step_report
from icenpy.results.parts import RATIOS, Coefficients
from icenpy.results.step_curves import StepCurves


class SemiparametricResult(StepResult, RefittableResult):
    """The result of `ic_sp`.

    ``df`` counts the coefficients alone, so ``aic`` and ``bic`` compare only fits of `ic_sp` with
    the same strata.

    Attributes
    ----------
    model : str
        The regression model, as given.
    center : bool
        Whether the baseline is at the covariate means.
    """

    model: str
    center: bool
    _given: Specification
    _fit: SemiparametricFit

    def _row_scores(self) -> tuple[Array, Array]:
        """Each row's efficient score, for a weight of 1, and its influence on the coefficients."""
        fit = self._fit
        weights = self._given.sample.weights
        scores = fit.efficient_scores(np.arange(weights.size)) * fit.unit / weights[:, None]
        cov = newton.invert_information(fit.last.information) / fit.unit
        return scores @ np.linalg.inv(fit.matrix), scores @ cov @ fit.matrix.T

    def _nesting_obstacle(self, restricted: LikelihoodResult) -> str | None:
        if not isinstance(restricted, SemiparametricResult):
            return "it is another kind of model; fit the smaller one with ic_sp too"
        if self.model != restricted.model and (restricted.df or restricted._data.offset.any()):
            return f"one is {self.model} and the other {restricted.model}; compare aic"
        if self._given.closed != restricted._given.closed:
            return "they differ in B"
        if not np.array_equal(self._fit.cells.upper, restricted._fit.cells.upper, equal_nan=True):
            return "they differ in their strata"
        return None


def fitted_curves(
    data: ModelData, given: Specification, fit: SemiparametricFit
) -> tuple[StepCurves, Array]:
    """A fit's curves, and their parameters."""
    steps = from_origin(steps_of(fit.cells, fit.point, fit.point.v), data)
    inspections = partial(_inspections, given, fit)
    curves = StepCurves(given.link, steps, given.closed, fit.origin, fit.offset_origin, inspections)
    return curves, np.concatenate([fit.beta, *(one.levels for one in steps)])


def semiparametric_result(
    data: ModelData, given: Specification, fit: SemiparametricFit, model: str, center: bool
) -> SemiparametricResult:
    """Put the parts of a result together."""
    refitter = _Refitter(given, fit, *fitted_curves(data, given, fit))
    cluster = data.observations.cluster
    robust = None
    cov = newton.invert_information(fit.last.information) / fit.unit
    cov_type = "profile likelihood"
    df = np.inf
    if cluster is not None:
        influence = fit.clusters(cluster).influence
        robust = cluster_covariance(influence, fit.point.beta, refitter, cluster, data.weights)
        cov, cov_type, df = robust.cov, robust.method, robust.df
    root = fit.matrix @ newton.square_root(cov)
    undetermined = newton.moved_by(fit.unidentified, fit.matrix)
    coefficients = Coefficients(
        data.names,
        fit.beta,
        diagnoses.without(root @ root.T, undetermined),
        RATIOS[model],
        cov_type,
        df,
        fit.origin if center else None,
    )
    report = step_report("Semiparametric regression", refitter.curves, fit.gap)
    report.facts[:0] = [("Model", MODELS[model]), ("Baseline", "nonparametric")]
    report.notes.append("AIC and BIC count the coefficients alone.")

    uncertainty = refitter.with_root(root, cluster, df)
    result = SemiparametricResult(data, coefficients, refitter.curves, uncertainty, report)
    result.model, result.center = model, center
    result.llf = fit.point.value * fit.unit
    result.df = len(data.names)
    result.iterations, result.optimality_gap = fit.iterations, fit.gap
    result._given, result._fit, result._refitter = given, fit, refitter
    if not fit.converged:
        message = diagnoses.no_estimate_message(data, data.names, undetermined)
        if fit.iterations == given.max_iterations:
            message += f" It ended at maxIter={fit.iterations}; a higher one may help."
        result._warn(message, ConvergenceWarning)
    else:
        for caution in diagnoses.cluster_cautions(data, robust):
            result._warn(caution)
        if small := small_strata_message(data, given, fit):
            result._warn(small)
    return result


@dataclass(frozen=True)
class _Refitter:
    """The working parameters are the fit's coefficients of its whitened covariates."""

    given: Specification
    fit: SemiparametricFit
    curves: StepCurves
    estimate: Array

    def __call__(self, weights: Array) -> Array | None:
        beta = refit(self.given, self.fit.beta, weights) if self.fit.converged else None
        return None if beta is None else np.linalg.solve(self.fit.matrix, beta)

    def report(self, estimates: Array) -> Array:
        return estimates @ self.fit.matrix.T

    def uncertainty(self, estimates: Array, cluster: Array | None, df: float) -> StepUncertainty:
        root = self.fit.matrix @ newton.square_root(np.atleast_2d(np.cov(estimates.T)))
        return self.with_root(root, cluster, df)

    def with_root(self, root: Array, cluster: Array | None, df: float) -> StepUncertainty:
        errors = partial(_level_errors, self.fit, cluster)
        known = root if self.fit.converged else None
        return StepUncertainty(self.curves, self.estimate, known, errors, df)


def _inspections(given: Specification, fit: SemiparametricFit) -> list[Inspections]:
    sample = given.sample
    eta = (sample.x - fit.origin) @ fit.beta + sample.offset - fit.offset_origin
    shift = given.link.sign * eta
    return inspections_of(given.link, fit.cells, fit.point.v, sample, given.closed, shift)


def _level_errors(fit: SemiparametricFit, cluster: Array | None) -> list[LevelErrors]:
    """The solver's errors, in the units of the user's covariates and weights."""
    clusters = None if cluster is None else fit.clusters(cluster)
    inflation = 1.0
    if clusters is not None and (count := len(clusters.influence)) < JACKKNIFE_BELOW:
        # This is what the jackknife makes of the sandwich when the clusters are alike.
        inflation = count / max(count - 1, 1)
    scale = np.sqrt(1 / fit.unit if clusters is None else inflation)
    effect = 1.0 if clusters is None else inflation * fit.unit
    return [
        replace(
            one,
            root=scale * one.root,
            sensitivity=one.sensitivity @ np.linalg.inv(fit.matrix),
            design_effect=effect * one.design_effect,
        )
        for one in level_errors(fit.last.blocks, fit.last.sensitivity, clusters)
    ]
