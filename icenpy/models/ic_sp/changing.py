"""The solution for late entry, long data or ``tt()``, in which risks are summed jump by jump."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from icenpy._typing import Array
from icenpy.formula import ModelData
from icenpy.inference.sandwich import sandwich_influence
from icenpy.models.ic_sp.curves import ChangingCurves, ChangingUncertainty
from icenpy.models.ic_sp.solution import Solution
from icenpy.models.ic_sp.solver import Specification
from icenpy.models.ic_sp.strata import bias_of_levels
from icenpy.models.ic_sp.time_transform import coarse_visits_caution
from icenpy.numerics.cox.ascent import total
from icenpy.numerics.cox.baseline import Baseline, baselines_of
from icenpy.numerics.cox.solver import Maximum, maximise
from icenpy.numerics.cox.spans import TimeTransform
from icenpy.numerics.observations import time_origin
from icenpy.numerics.turnbull.conditional import Conditional
from icenpy.numerics.turnbull.inspections import Inspections
from icenpy.numerics.turnbull.steps import Clusters, LevelErrors
from icenpy.results.late_entry import curves_start, own_start, reported_curve, whole
from icenpy.results.nonparametric import StepUncertainty, from_origin
from icenpy.results.step_curves import StepCurves


@dataclass(frozen=True)
class ChangingSolution(Solution):
    """Those at risk, or their relative risks, change otherwise than by events and censoring."""

    maximum: Maximum
    strata: list[list[Baseline]]
    """Each stratum's stretches."""
    reported: list[Baseline | Conditional]
    """The one that gives each stratum's curve."""

    @classmethod
    def of(
        cls,
        data: ModelData,
        given: Specification,
        transform: TimeTransform | None,
        start_time: float | None,
    ) -> Self:
        sample = given.sample
        maximum = maximise(sample, given.closed, transform, given.max_iterations)
        strata = baselines_of(maximum.last)
        origin = time_origin(sample.lower, sample.upper)
        reported = []
        cautions = []
        for code, stretches in enumerate(strata):
            which = "" if data.strata is None else f" for {data.strata.named_labels[code]}"
            own = sample if len(strata) == 1 else sample.take(np.asarray(sample.strata) == code)
            curve, said = reported_curve(stretches, own, origin, start_time, which)
            reported.append(curve)
            cautions += said
        if coarse := coarse_visits_caution(data, transform):
            cautions.append(coarse)
        return cls(
            given,
            _step_curves(given, maximum, reported, start_time),
            maximum.beta,
            maximum.design.matrix,
            maximum.cov,
            total(maximum.last.points),
            maximum.gap,
            maximum.iterations,
            maximum.unidentified,
            maximum,
            strata,
            reported,
            transform=transform,
            start_time=start_time,
            cautions=cautions,
        )

    @cached_property
    def curves(self) -> ChangingCurves:
        upper = self.given.sample.upper
        last_time = float(upper[upper < np.inf].max())
        return ChangingCurves(self.step_curves, self.maximum.design.transform, last_time)

    def with_root(self, root: Array, cluster: Array | None, df: float) -> StepUncertainty:
        own = super().with_root(root, cluster, df)
        if self.start_time is not None:
            reported: list[Baseline | Conditional] = [whole(one) for one in self.reported]
            curves = _step_curves(self.given, self.maximum, reported, None)
            entire = replace(self, step_curves=curves, reported=reported, start_time=None)
            own = replace(own, whole=(entire.curves, entire.with_root(root, cluster, df)))
        return ChangingUncertainty(**vars(own), paths=self.curves)

    def scores(self, codes: Array) -> Array:
        scores = np.empty((len(self.given.sample), self.b.size))
        for stretches in self.strata:
            for one in stretches:
                scores[one.point.exposure.stretch.rows] = one.efficient_scores()
        return sandwich_influence(np.eye(self.b.size), scores, codes)

    def strata_bias(self) -> float:
        points = self.maximum.last.points
        chances = np.concatenate([point.probabilities() for point in points])
        samples = [point.exposure.stretch.sample for point in points]
        events = np.concatenate([one.weights * np.isfinite(one.upper) for one in samples])
        steps = [one.steps for stretches in self.strata for one in stretches]
        exact = np.concatenate([one.lower[:-1] == one.upper[:-1] for one in steps])
        information = np.trace(self.maximum.last.information) / self.b.size
        coarseness = np.average(chances, weights=events)
        return bias_of_levels(coarseness, exact, len(self.strata), information)

    def _refit(self, weights: Array) -> Array | None:
        given = self.given
        sample = given.sample.reweighted(weights)
        if np.isinf(sample.upper).all():
            return None
        again = maximise(sample, given.closed, self.transform, given.max_iterations, self.beta)
        return again.design.matrix @ again.beta if again.converged else None

    def _level_errors(self, cluster: Array | None) -> list[LevelErrors]:
        clusters = None if cluster is None else Clusters(cluster, self.scores(cluster) @ self.cov)
        return [_with_clusters(one, clusters).errors() for one in self.reported]


def _step_curves(
    given: Specification,
    maximum: Maximum,
    reported: Sequence[Baseline | Conditional],
    start_time: float | None,
) -> StepCurves:
    return StepCurves(
        given.link,
        from_origin([one.steps for one in reported], given.sample),
        given.closed,
        maximum.design.origin,
        maximum.design.offset_origin,
        partial(_inspections, reported),
        curves_start(given.sample, start_time),
        [own_start(one) for one in reported],
        start_time,
    )


def _with_clusters(
    curve: Baseline | Conditional, clusters: Clusters | None
) -> Baseline | Conditional:
    if isinstance(curve, Baseline):
        return replace(curve, clusters=clusters)
    assert isinstance(curve.stretch, Baseline)
    return replace(curve, stretch=replace(curve.stretch, clusters=clusters))


def _inspections(reported: Sequence[Baseline | Conditional]) -> list[Inspections]:
    return [one.inspections() for one in reported]
