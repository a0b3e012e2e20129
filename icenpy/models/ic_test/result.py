"""The result of a rank test."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from icenpy.formula import ModelData

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_MOST_GROUPS_SHOWN = 20


@dataclass(frozen=True, eq=False)
class RankTestResult:
    """The result of `ic_test`.

    Attributes
    ----------
    statistic : float
        Z for two groups or a trend, and chi-squared for more groups.
    pvalue : float
        The two-sided p-value.
    df : int
        The degrees of freedom.
    groups : DataFrame
        Each group's size, and the sum of its scores: for the log-rank scores, its observed less
        its expected events.
    scores : Series
        Each row's score.
    """

    statistic: float
    pvalue: float
    df: int
    groups: pd.DataFrame = field(repr=False)
    scores: pd.Series = field(repr=False)
    _data: ModelData = field(repr=False)
    _facts: list[tuple[str, str]] = field(repr=False)
    _direction: str | None = field(repr=False)
    """What a positive Z means; None for chi-squared."""

    @property
    def formula(self) -> str:
        """The formula, as typed."""
        return self._data.formula

    @property
    def nobs(self) -> float:
        """The number of observations: the sum of the weights."""
        total = float(self._data.weights.sum())
        return int(total) if total.is_integer() else total

    def summary(self) -> "Summary":
        """The test as a statsmodels ``Summary``: print it, or use ``as_html`` or ``as_latex``."""
        from icenpy.results import summary

        name = "Z" if self._direction else f"Chi-squared ({self.df} df)"
        facts = [
            *self._facts,
            (name, f"{self.statistic:.4f}"),
            ("p-value", summary.number(self.pvalue, "P>|z|")),
        ]
        notes = [self._direction] if self._direction else []
        tables = []
        if len(self.groups) <= _MOST_GROUPS_SHOWN:
            sizes = self.groups["n"].map("{:,.10g}".format)
            tables = [pd.DataFrame({"Observations": sizes, "Score": self.groups["score"]})]
            notes.append("A group with a positive score has earlier events than expected.")
        notes.append("The test assumes that all groups were inspected in the same way.")
        notes += summary.describe_times(self._data)
        notes += [f"Warning: {note}" for note in self._data.notes]
        rows = summary.describe_rows(self._data)
        return summary.build("Rank test", self.formula, facts, rows, tables, notes)
