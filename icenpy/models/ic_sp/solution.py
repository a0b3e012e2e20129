"""What a result needs from a solver, and how the one for fixed covariates supplies it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from icenpy._typing import Array
from icenpy.formula import ModelData
from icenpy.inference.sandwich import JACKKNIFE_BELOW
from icenpy.models.ic_sp.resamples import MOST_CELLS, refit_together
from icenpy.models.ic_sp.solver import SemiparametricFit, Specification, fit_semiparametric, refit
from icenpy.models.ic_sp.strata import relative_bias
from icenpy.numerics import newton
from icenpy.numerics.cox.spans import TimeTransform
from icenpy.numerics.turnbull.inspections import Inspections, inspections_of
from icenpy.numerics.turnbull.npmle import TOLERANCE
from icenpy.numerics.turnbull.steps import LevelErrors, level_errors, steps_of
from icenpy.results.curves import Curves
from icenpy.results.nonparametric import StepUncertainty, from_origin
from icenpy.results.step_curves import StepCurves


@dataclass(frozen=True)
class Solution(ABC):
    """A maximum, and its `Refitter`. The solver's coefficients b are for whitened covariates."""

    given: Specification
    step_curves: StepCurves
    """Those of subjects whose covariates and effects stay the same."""
    b: Array
    matrix: Array
    """beta = matrix @ b"""
    cov: Array
    """That of b, from the curvature of the profile likelihood."""
    llf: float
    gap: float
    iterations: int
    unidentified: Array
    """Directions of b, one a column, in which no maximum was found."""
    _: KW_ONLY
    transform: TimeTransform | None = None
    start_time: float | None = None
    cautions: Sequence[str] = ()
    """Warnings about the curves."""

    @property
    def beta(self) -> Array:
        return self.matrix @ self.b

    @property
    def converged(self) -> bool:
        return self.gap <= TOLERANCE and not self.unidentified.size

    @property
    def curves(self) -> Curves:
        return self.step_curves

    @property
    def estimate(self) -> Array:
        """The parameters of the curves."""
        return np.concatenate([self.beta, *(one.levels for one in self.step_curves.steps)])

    def __call__(self, weights: Array) -> Array | None:
        beta = self._refit(weights) if self.converged else None
        return None if beta is None else np.linalg.solve(self.matrix, beta)

    def report(self, estimates: Array) -> Array:
        return estimates @ self.matrix.T

    def uncertainty(self, estimates: Array, cluster: Array | None, df: float) -> StepUncertainty:
        root = self.matrix @ newton.square_root(np.atleast_2d(np.cov(estimates.T)))
        return self.with_root(root, cluster, df)

    def with_root(self, root: Array, cluster: Array | None, df: float) -> StepUncertainty:
        """The uncertainty of the curves, given a ``root`` of the coefficients' covariance."""
        errors = partial(self._user_level_errors, cluster)
        known = root if self.converged else None
        return StepUncertainty(self.step_curves, self.estimate, known, errors, df)

    @abstractmethod
    def scores(self, codes: Array) -> Array:
        """The weighted scores of b, less their projection on the curve's, summed by rows' codes."""

    @abstractmethod
    def strata_bias(self) -> float:
        """Roughly the share by which small strata put the coefficients too far from 0."""

    @abstractmethod
    def _refit(self, weights: Array) -> Array | None:
        """beta under other weights, or None if it has no finite estimate."""

    @abstractmethod
    def _level_errors(self, cluster: Array | None) -> list[LevelErrors]:
        """Each stratum's, with their sensitivity to b."""

    def _user_level_errors(self, cluster: Array | None) -> list[LevelErrors]:
        inflation = 1.0
        if cluster is not None and (count := cluster.max() + 1) < JACKKNIFE_BELOW:
            # This is what the jackknife makes of the sandwich when the clusters are alike.
            inflation = count / max(count - 1, 1)
        return [
            replace(
                one,
                root=np.sqrt(inflation) * one.root,
                sensitivity=one.sensitivity @ np.linalg.inv(self.matrix),
                design_effect=inflation * one.design_effect,
            )
            for one in self._level_errors(cluster)
        ]


@dataclass(frozen=True)
class FixedSolution(Solution):
    """Everyone is observed from the start, and Turnbull's intervals hold all the mass."""

    fit: SemiparametricFit

    @classmethod
    def of(cls, data: ModelData, given: Specification) -> Self:
        fit = fit_semiparametric(given)
        return cls(
            given,
            fitted_curves(data, given, fit)[0],
            fit.point.beta,
            fit.matrix,
            newton.invert_information(fit.last.information) / fit.unit,
            fit.point.value * fit.unit,
            fit.gap,
            fit.iterations,
            fit.unidentified,
            fit,
        )

    def scores(self, codes: Array) -> Array:
        return self.fit.efficient_scores(codes) * self.fit.unit

    def strata_bias(self) -> float:
        return relative_bias(self.given, self.fit)

    def _refit(self, weights: Array) -> Array | None:
        return refit(self.given, self.beta, weights)

    def many(self, weights: Array) -> list[Array | None]:
        """The estimates under each row of ``weights``."""
        found = np.full((len(weights), self.b.size), np.nan)
        plain = self.given.strata is None and self.fit.unit == 1
        if plain and self.converged and self.fit.cells.size <= MOST_CELLS:
            with suppress(np.linalg.LinAlgError):
                found = refit_together(self.given, self.fit, weights)
        return [
            self(own) if np.isnan(b).any() else b for b, own in zip(found, weights, strict=True)
        ]

    def _level_errors(self, cluster: Array | None) -> list[LevelErrors]:
        fit = self.fit
        clusters = None if cluster is None else fit.clusters(cluster)
        errors = level_errors(fit.last.blocks, fit.last.sensitivity, clusters)
        # The solver's weights are the user's over fit.unit.
        if clusters is None:
            return [replace(one, root=one.root / np.sqrt(fit.unit)) for one in errors]
        return [replace(one, design_effect=fit.unit * one.design_effect) for one in errors]


def fitted_curves(
    data: ModelData, given: Specification, fit: SemiparametricFit
) -> tuple[StepCurves, Array]:
    """A fit's curves, and their parameters."""
    steps = from_origin(steps_of(fit.cells, fit.point, fit.point.v), data)
    inspections = partial(_inspections, given, fit)
    curves = StepCurves(given.link, steps, given.closed, fit.origin, fit.offset_origin, inspections)
    return curves, np.concatenate([fit.beta, *(one.levels for one in steps)])


def _inspections(given: Specification, fit: SemiparametricFit) -> list[Inspections]:
    sample = given.sample
    eta = (sample.x - fit.origin) @ fit.beta + sample.offset - fit.offset_origin
    shift = given.link.sign * eta
    return inspections_of(given.link, fit.cells, fit.point.v, sample, given.closed, shift)
