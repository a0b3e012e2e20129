"""What a semiparametric fit adds to the shared result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.errors import ConvergenceWarning
from icenpy.formula import ModelData
from icenpy.models.ic_sp.solver import SemiparametricFit, Specification, fit_semiparametric, refit
from icenpy.numerics import newton
from icenpy.numerics.parametric import MODELS
from icenpy.numerics.turnbull.steps import LevelErrors, level_errors, steps_of
from icenpy.results.base import RATIOS, Coefficients, Facts, NoLimitsError
from icenpy.results.diagnoses import no_estimate_message, without
from icenpy.results.frequentist import LikelihoodResult
from icenpy.results.nonparametric import StepResult, from_origin
from icenpy.results.step_curves import StepCurves


def fitted_curves(
    data: ModelData, given: Specification, fit: SemiparametricFit
) -> tuple[StepCurves, Array]:
    """A fit's curves, and their parameters."""
    steps = from_origin(steps_of(fit.cells, fit.point, fit.point.v), data)
    curves = StepCurves(given.link, steps, given.closed, fit.origin, fit.offset_origin)
    return curves, np.concatenate([fit.beta, *(one.levels for one in steps)])


class SemiparametricResult(StepResult, LikelihoodResult):
    """The result of `ic_sp`.

    ``df`` counts the coefficients alone, so ``aic`` and ``bic`` compare only fits of `ic_sp` with
    the same strata.

    Attributes
    ----------
    model : str
        The regression model, as given.
    center : bool
        Whether the baseline is at the covariate means.
    bs_params : DataFrame or None
        After a bootstrap, the estimates from each resample; missing where its fit failed.
    bs_failed : int
        How many failed.
    """

    _title = "Semiparametric regression"
    bs_params: pd.DataFrame | None = None
    bs_failed = 0

    def __init__(self, data: ModelData, given: Specification, model: str, center: bool) -> None:
        self._given, self._fit = given, (fit := fit_semiparametric(given))
        self.model, self.center = model, center
        self._cluster = None if data.cluster is None else data.cluster.codes
        if self._cluster is None:
            cov = newton.invert_information(fit.last.information) / fit.unit
        else:
            influence = fit.clusters(self._cluster).influence
            cov = influence.T @ influence
        self._root = fit.matrix @ newton.square_root(cov)
        self._undetermined = newton.moved_by(fit.unidentified, fit.matrix)

        super().__init__(
            data,
            *fitted_curves(data, given, fit),
            Coefficients(data.names, fit.beta, self._cov(), RATIOS[model]),
            origin=fit.origin if center else None,
        )
        self.llf, self.df = fit.point.value * fit.unit, len(data.names)
        self.iterations, self.optimality_gap = fit.iterations, fit.gap
        self.cov_type = "profile likelihood" if data.cluster is None else "cluster sandwich"
        if not fit.converged:
            message = no_estimate_message(data, data.names, self._undetermined)
            if fit.iterations == given.max_iterations:
                message += f" It ended at maxIter={fit.iterations}; a higher one may help."
            self._warn(message, ConvergenceWarning)

    def _cov(self) -> Array:
        return without(self._root @ self._root.T, self._undetermined)

    def _refitter(self) -> Callable[[Array], Array | None]:
        return partial(refit, self._given, self._fit.beta)

    def _use_resamples(self, draws: Array, cluster: Array | None) -> Array:
        fit, self._cluster = self._fit, cluster
        b = np.linalg.solve(fit.matrix, draws.T)
        self._root = fit.matrix @ newton.square_root(np.atleast_2d(np.cov(b)))
        self._coefficients = replace(self._coefficients, cov=self._cov())
        vars(self).pop("_errors", None)
        return draws

    def _beta_root(self) -> Array:
        if not self.converged:
            raise NoLimitsError
        return self._root

    def _find_errors(self) -> list[LevelErrors]:
        fit = self._fit
        clusters = None if self._cluster is None else fit.clusters(self._cluster)
        scale = fit.unit**-0.5 if clusters is None else 1.0
        return [
            LevelErrors(one.basis, scale * one.root, one.sensitivity @ np.linalg.inv(fit.matrix))
            for one in level_errors(fit.last.blocks, fit.last.sensitivity, clusters)
        ]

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

    def _facts(self) -> Facts:
        return [("Model", MODELS[self.model]), ("Baseline", "nonparametric"), *super()._facts()]

    def _notes(self) -> list[str]:
        return [*super()._notes(), "AIC and BIC count the coefficients alone."]
