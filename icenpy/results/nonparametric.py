"""What the results of `ic_np` and `ic_sp` share: the support, and limits for a step curve."""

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
from icenpy.numerics.observations import time_origin
from icenpy.numerics.turnbull.steps import LevelErrors, Steps, locate
from icenpy.results.curves import Curves, by_subject, evaluate, from_cumhaz
from icenpy.results.frequentist import FrequentistResult
from icenpy.results.parts import Report
from icenpy.results.step_curves import REACHED, StepCurves, strata_of
from icenpy.results.uncertainty import NoCovarianceError, Uncertainty, student_scale


class SurvivalCurves(NamedTuple):
    """icenReg's pair of tables, each with a row per support interval."""

    Tbull_ints: pd.DataFrame
    """The intervals: ``lower``, ``upper``, and the variables of any groups or strata."""
    S_curves: pd.DataFrame
    """Survival at the end of each, a column per subject; missing in other groups' intervals."""


def from_origin(steps: Sequence[Steps], data: ModelData) -> list[Steps]:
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
        shifts = self._curves.shift(self._estimate[None], rows)[0]
        masses = []
        for steps, shift in zip(self._curves.steps, shifts, strict=True):
            cumhaz = np.concatenate([[0], self._curves.link.cumhaz(steps.levels + shift), [np.inf]])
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
        rows, curves = self._rows(newdata), self._curves
        shifts, parts = curves.shift(self._estimate[None], rows)[0], []
        for stratum, steps in enumerate(curves.steps):
            survival = np.exp(
                -curves.link.cumhaz(np.append(steps.levels, np.inf)[:, None] + shifts)
            )
            parts.append(np.where((strata_of(rows) == stratum) & ~rows.missing, survival, np.nan))
        return SurvivalCurves(
            self._support_intervals(), pd.DataFrame(np.vstack(parts), columns=rows.index)
        )

    def _support_intervals(self) -> pd.DataFrame:
        steps, grouping = self._curves.steps, self._data.strata or self._data.group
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
    """Normal errors for the coefficients, and for the levels of the curve on its support."""

    curves: StepCurves
    estimate: Array
    beta_root: Array | None
    """A root (p, p) of the coefficients' covariance; None if the fit did not converge."""
    find_errors: Callable[[], list[LevelErrors]]
    """Gives the errors of each stratum's levels, when they are first needed."""
    df: float = np.inf
    first_entry: float = -np.inf

    @cached_property
    def _errors(self) -> list[LevelErrors]:
        return self.find_errors()

    def _root(self) -> Array:
        if self.beta_root is None:
            raise NoCovarianceError
        return self.beta_root

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        root = self._root()
        scale = student_scale(self.df, count, rng)
        moves = scale * rng.standard_normal((count, len(root))) @ root.T
        parts = [self.estimate[: len(root)] + moves]
        for steps, errors in zip(self.curves.steps, self._errors, strict=True):
            own = errors.basis @ (errors.root @ rng.standard_normal((len(errors.root), count)))
            parts.append(np.sort(steps.levels + scale * own.T - moves @ errors.sensitivity.T))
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
        """Wald limits for the levels, and inside a cell the wider of those on its two sides."""
        if curves is not self.curves:  # a curve derived from the fitted one
            return super().intervals(curves, fun, rows, points, level, count, rng)
        curves, root, theta = self.curves, self._root(), self.estimate[None]
        limits = by_subject(
            lambda some: evaluate(curves, fun, theta, some, points), rows, (4, points.size)
        )
        shifts, strata = curves.shift(theta, rows)[0], strata_of(rows)
        variances = {one: self._errors[one].variance() for one in np.unique(strata[~rows.missing])}
        for row in np.flatnonzero(~rows.missing):
            steps, errors = curves.steps[strata[row]], self._errors[strata[row]]
            lever = curves.link.sign * (rows.x[row] - curves.origin) - errors.sensitivity
            se = np.sqrt(variances[strata[row]] + np.square(lever @ root).sum(axis=1))
            low, high = _level_limits(steps.levels + shifts[row], se, 1 - level, self.df)
            if fun == "quantile":
                wanted = curves.link.from_cumhaz(-np.log1p(-points))
                limits[2:, row] = _quantile_limits(steps, low, high, wanted, self._start())
            else:
                ends = _curve_limits(steps, low, high, points, self._start())
                ends = np.sort(from_cumhaz(fun, curves.link.cumhaz(ends)), axis=0)
                limits[2:, row] = np.where(np.isnan(limits[0, row]), np.nan, ends)
        return limits

    def _start(self) -> float:
        """The time before which there is no event."""
        if self.first_entry > -np.inf:
            return self.first_entry
        return 0.0 if min(one.lower[0] for one in self.curves.steps) >= 0 else -np.inf


def _level_limits(levels: Array, errors: Array, alpha: float, df: float) -> tuple[Array, Array]:
    """Wald limits, cut back to what the other levels allow.

    A level between two small masses can have a huge error, yet it lies between its neighbours.
    Their limits are taken at alpha / 20, so that the cut costs next to no coverage.
    """
    own, others = (critical_value(share, df) * errors for share in (alpha, alpha / 20))
    low = np.maximum(levels - own, np.maximum.accumulate(levels - others))
    high = np.minimum(levels + own, np.minimum.accumulate((levels + others)[::-1])[::-1])
    return low, high


def _curve_limits(steps: Steps, low: Array, high: Array, times: Array, start: float) -> Array:
    """Limits (2, k) on the scale of the levels.

    Before the first cell and after the last the estimate is on the edge of its range, where the
    nearest level lends the other limit.
    """
    cell, share = locate(steps, times)
    lows = np.concatenate([[-np.inf], low, low[-1:] if low.size else [-np.inf]])
    highs = np.concatenate([high[:1] if high.size else [np.inf], high, [np.inf, np.inf]])
    following = cell + (share != 0)
    lower = np.minimum(lows[cell], lows[np.minimum(following, low.size + 1)])
    upper = np.maximum(highs[cell], highs[following])
    certain = (times <= start) & (cell == 0)
    return np.array([np.where(times == np.inf, np.inf, lower), np.where(certain, -np.inf, upper)])


def _quantile_limits(steps: Steps, low: Array, high: Array, wanted: Array, start: float) -> Array:
    """The first times (2, k) at which the limits of `_curve_limits` reach the ``wanted`` levels."""
    first = np.searchsorted(np.maximum.accumulate(high), wanted - REACHED)
    last = np.searchsorted(np.maximum.accumulate(low), wanted - REACHED)
    lower = np.where(first == 0, start, steps.lower[first])
    return np.array([lower, np.append(steps.upper[:-1], np.inf)[last]])
