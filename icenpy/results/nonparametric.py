"""What the results of `ic_np` and `ic_sp` share: the support, and confidence intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from icenpy._typing import Array, Data
from icenpy.errors import quiet
from icenpy.formula import ModelData, Rows
from icenpy.inference.wald import critical_value
from icenpy.numerics.observations import Observations, time_origin
from icenpy.numerics.turnbull.bands import Band, profile_band, wald_band
from icenpy.numerics.turnbull.profile import Profile
from icenpy.numerics.turnbull.steps import LevelErrors, Steps
from icenpy.results.curves import Curves, by_subject, evaluate, from_cumhaz
from icenpy.results.frequentist import FrequentistResult
from icenpy.results.parts import Report
from icenpy.results.step_curves import StepCurves, strata_of
from icenpy.results.uncertainty import NoCovarianceError, Uncertainty, student_scale


class SurvivalCurves(NamedTuple):
    """icenReg's pair of tables, each with a row per support interval."""

    Tbull_ints: pd.DataFrame
    """The intervals: ``lower``, ``upper``, and the variables of any groups or strata."""
    S_curves: pd.DataFrame
    """Survival at the end of each, a column per subject; missing in other groups' intervals."""


def from_origin(steps: Sequence[Steps], data: ModelData | Observations) -> list[Steps]:
    """Start the curves at 0, if no finite bound is negative."""
    origin = time_origin(data.lower, data.upper)
    return [replace(one, lower=np.maximum(one.lower, origin)) for one in steps]


class StepResult(FrequentistResult):
    """A fit whose baseline is nonparametric.

    Attributes
    ----------
    iterations : int
        How many the solver took.
    optimality_gap : float
        How far the fit is from the conditions that hold at the maximum, per observation.
    """

    _curves: StepCurves
    iterations: int
    optimality_gap: float

    @property
    @quiet
    def support(self) -> pd.DataFrame:
        """The intervals that carry mass: ``lower``, ``upper``, the baseline's ``mass``, any groups.

        Equal bounds are a single time. How the mass lies within an interval is not determined.
        """
        rows = self._rows(None)
        masses = []
        for stratum in range(len(self._curves.steps)):
            own = rows.take([stratum])
            cumhaz = np.append(0, self._curves.after_steps(self._estimate, own, stratum))
            chance = np.where(cumhaz[:-1] < np.inf, -np.expm1(-np.diff(cumhaz)), 0)
            masses.append(np.exp(-cumhaz[:-1]) * chance)
        table = self._support_intervals()
        table.insert(2, "mass", np.concatenate(masses))
        return table

    @quiet
    def getSCurves(self, newdata: Data = None) -> SurvivalCurves:
        """The support intervals, and each subject's survival probability at the end of each.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The subjects' covariates. The default is the baseline.

        Returns
        -------
        Tbull_ints, S_curves : DataFrame
            Both have a row per interval. ``S_curves`` has a column per subject.

        Examples
        --------
        >>> import icenpy as ic
        >>> curves = ic.ic_np("cbind(L, R) ~ 1", ic.load_dataset("cosmesis")).getSCurves()
        >>> curves.Tbull_ints.join(curves.S_curves).head(2).round(3)
           lower  upper  baseline
        0    4.0    5.0     0.955
        1    6.0    7.0     0.931
        """
        rows = self._rows(newdata)
        curves = self._curves
        parts = []
        for stratum in range(len(curves.steps)):
            survival = np.exp(-curves.after_steps(self._estimate, rows, stratum))
            parts.append(np.where((strata_of(rows) == stratum) & ~rows.missing, survival, np.nan))
        return SurvivalCurves(
            self._support_intervals(), pd.DataFrame(np.vstack(parts), columns=rows.index)
        )

    def _support_intervals(self) -> pd.DataFrame:
        steps = self._curves.steps
        grouping = self._data.strata or self._data.group
        table = pd.DataFrame(
            {
                end: np.concatenate([getattr(one, end) for one in steps])
                for end in ("lower", "upper")
            }
        )
        if grouping is None:
            return table
        strata = np.repeat(np.arange(len(steps)), [one.lower.size for one in steps])
        groups = grouping.variables.iloc[strata].reset_index(drop=True)
        clashes = {name: f"{name}_group" for name in ("lower", "upper", "mass")}
        return table.join(groups.rename(columns=clashes))


def step_report(title: str, curves: StepCurves, gap: float) -> Report:
    """What the summary says of any step curve; ``gap`` is its optimality gap."""
    size = sum(one.lower.size for one in curves.steps)
    holds_lower, holds_upper = curves.closed
    ends = f"{'[' if holds_lower else '('}l, u{']' if holds_upper else ')'}"
    note = (
        f"Intervals are {ends}. Inside a support interval the data do not determine the curve; "
        "it is interpolated linearly."
    )
    facts = [("Support intervals", f"{size:,}"), ("Optimality gap", f"{gap:.1e}")]
    return Report(title, facts, [note])


@dataclass(frozen=True)
class StepUncertainty(Uncertainty):
    """Likelihood-ratio intervals and draws, from the errors of the coefficients and the levels."""

    curves: StepCurves
    estimate: Array
    beta_root: Array | None
    """A root (p, p) of the coefficients' covariance; None if the fit did not converge."""
    find_errors: Callable[[], list[LevelErrors]]
    """Gives the errors of each stratum's levels, when they are first needed."""
    df: float = np.inf
    whole: tuple[Curves, Uncertainty] | None = None

    @cached_property
    def _errors(self) -> list[LevelErrors]:
        return self.find_errors()

    @cached_property
    def _strata(self) -> dict[int, tuple[Array, Profile | None]]:
        """For the strata used so far: the levels' variance given beta, and any profile."""
        return {}

    def _root(self) -> Array:
        if self.beta_root is None:
            raise NoCovarianceError
        return self.beta_root

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        root = self._root()
        scale = student_scale(self.df, count, rng)
        moves = scale * rng.standard_normal((count, len(root))) @ root.T
        parts = [self.estimate[: len(root)] + moves]
        for spread, errors in zip(self.curves.spreads, self._errors, strict=True):
            normal = rng.standard_normal((errors.root.shape[1], count))
            own = scale * (errors.basis @ (errors.root @ normal)).T
            levels = spread.levels + own - moves @ errors.sensitivity.T
            parts.append(spread.draw(self.curves.link, levels, rng))
        return np.hstack(parts)

    def intervals(
        self,
        curves: Curves,
        fun: str,
        rows: Rows,
        points: Array,
        level: float,
        count: int,
        rng: np.random.Generator,
    ) -> Array:
        """The estimate twice, and the ends of each subject's `Band`. No draws are needed."""
        if curves is not self.curves:  # a curve derived from the fitted one
            return super().intervals(curves, fun, rows, points, level, count, rng)
        self._root()
        theta = self.estimate[None]
        table = by_subject(
            lambda some: evaluate(curves, fun, theta, some, points), rows, (4, points.size)
        )
        complete = np.flatnonzero(~rows.missing)
        strata = strata_of(rows)
        shifts = self.curves.shift(theta, rows)[0]
        subjects = np.column_stack([strata, shifts, rows.x])[complete]
        _, firsts, kinds = np.unique(subjects, axis=0, return_index=True, return_inverse=True)
        ends = np.empty((2, firsts.size, points.size))
        for kind, row in enumerate(complete[firsts]):
            band = self._band(strata[row], rows.x[row], 1 - level).shifted(shifts[row])
            ends[:, kind] = self._read(band, self.curves.steps[strata[row]], fun, points)
        table[2:, complete] = ends[:, kinds.ravel()]
        table[2:] = np.where(np.isnan(table[0]), np.nan, table[2:])
        return table

    def _read(self, band: Band, steps: Steps, fun: str, points: Array) -> Array:
        """The lower and upper ends (2, k) for ``fun``."""
        link = self.curves.link
        start = self.curves.start
        if fun == "quantile":
            return band.crossings(link.from_cumhaz(-np.log1p(-points)), start)
        ends = band.at(points)
        # No event comes before the start, nor at it unless the estimate has one there.
        ends[1, (points <= start) & (points < steps.upper[0])] = -np.inf
        return np.sort(from_cumhaz(fun, link.cumhaz(ends)), axis=0)

    def _band(self, stratum: int, x: Array, alpha: float) -> Band:
        """The band of a subject with covariates ``x``, before their shift is added."""
        curves = self.curves
        steps = curves.steps[stratum]
        errors = self._errors[stratum]
        inspections = None if curves.inspections is None else curves.inspections[stratum]
        if stratum not in self._strata:
            profile = None
            if inspections is not None and not inspections.regular:
                profile = Profile(steps.levels, inspections)
            self._strata[stratum] = errors.variance(), profile
        variance, profile = self._strata[stratum]
        centred = curves.link.sign * (x - curves.origin)
        variance = variance + np.square((centred - errors.sensitivity) @ self._root()).sum(axis=1)
        critical = critical_value(alpha, self.df)

        effect = errors.design_effect
        if inspections is None or profile is None:
            strict = critical_value(alpha / 20, self.df)
            band = wald_band(steps, np.sqrt(variance), critical, strict)
        else:
            # A design effect divides the log-likelihood (Rao and Scott 1984).
            below, above = profile.margins(variance / effect, critical * np.sqrt(effect))
            levels = steps.levels[inspections.block]
            band = profile_band(inspections, levels - below, levels + above)
        if inspections is None or inspections.survivors is None:
            return band
        allowance = np.log(effect) + critical * np.linalg.norm(centred @ self._root())
        return band.before_events(inspections.survivors, alpha, allowance)
