"""What a parametric fit adds to the shared result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.errors import ConvergenceWarning
from icenpy.formula import ModelData
from icenpy.models.ic_par.curves import ParametricCurves
from icenpy.models.ic_par.solver import ParametricFit, refit
from icenpy.numerics.parametric import MODELS
from icenpy.results.base import RATIOS, Coefficients, Facts, NoLimitsError
from icenpy.results.diagnoses import no_estimate_message, open_family_notes, without
from icenpy.results.frequentist import LikelihoodResult

_CONTAINS = {
    "weibull": {"exponential"},
    "gamma": {"exponential"},
    "generalgamma": {"exponential", "weibull", "gamma", "lnorm"},
}


class ParametricResult(LikelihoodResult):
    """The result of `ic_par`.

    Attributes
    ----------
    model, dist : str
        The regression model and the baseline, as given.
    center : bool
        Whether the baseline is at the covariate means.
    bs_params : DataFrame or None
        After `ir_clustBoot`, the estimates from each resample; missing where its fit failed.
    bs_failed : int
        How many failed.
    """

    _title = "Parametric regression"
    bs_params: pd.DataFrame | None = None
    bs_failed = 0

    def __init__(self, data: ModelData, fit: ParametricFit, dist: str, center: bool) -> None:
        frame = fit.frame
        self._fit, self._root = fit, fit.root
        self.model, self.dist, self.center = frame.model.kind, dist, center
        names = (*frame.model.baseline.names, *data.names)
        coefficients = Coefficients(names, frame.report(fit.theta), self._cov(), RATIOS[self.model])
        origin = frame.reported_origin if center else None
        super().__init__(data, ParametricCurves(frame), fit.theta, coefficients, origin=origin)
        self.llf, self.df = fit.llf, len(names)
        self.cov_type = "observed information" if data.cluster is None else "cluster sandwich"
        if not fit.converged:
            self._warn(no_estimate_message(data, names, fit.undetermined), ConvergenceWarning)

    def _cov(self) -> Array:
        root = self._fit.frame.jacobian(self._fit.theta) @ self._root
        return without(root @ root.T, self._fit.undetermined)

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        if not self.converged:
            raise NoLimitsError
        return self._estimate + rng.standard_normal((count, self._root.shape[1])) @ self._root.T

    def _refitter(self) -> Callable[[Array], Array | None]:
        return partial(refit, self._fit.frame, self._data.observations, self._estimate)

    def _use_resamples(self, draws: Array, cluster: Array | None) -> Array:
        deviations = (draws - draws.mean(axis=0)) / np.sqrt(len(draws) - 1)
        self._root = np.linalg.qr(deviations).R.T
        reported = self._fit.frame.report(draws)
        self._coefficients = replace(self._coefficients, cov=np.atleast_2d(np.cov(reported.T)))
        return reported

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

    def _notes(self) -> list[str]:
        closed = self._fit.frame.model.closed
        return [*super()._notes(), *open_family_notes(self._data, closed, self.center)]

    def _facts(self) -> Facts:
        baseline = self._fit.frame.model.baseline.title
        return [("Model", MODELS[self.model]), ("Baseline", baseline), *super()._facts()]
