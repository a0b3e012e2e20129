"""The one record of arrays that every solver is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from icenpy._typing import Array


def time_origin(lower: Array, upper: Array) -> float:
    """Where time starts: at 0, or at -inf if a finite bound is negative."""
    negative = upper.min() < 0 or ((lower < 0) & (lower > -np.inf)).any()
    return -np.inf if negative else 0.0


@dataclass(frozen=True, eq=False)
class Observations:
    """n rows, each with an event in (lower, upper], or at lower if the two are equal.

    Every field is an array over the rows, a mapping of such arrays, or None. The methods go
    through the fields, so one that is added is selected and resampled with the rest. To change
    a field, use `dataclasses.replace`.
    """

    lower: Array
    upper: Array
    x: Array
    """(n, p) The design matrix, without an intercept."""
    offset: Array
    weights: Array
    """Positive frequencies."""
    entry: Array | None = None
    """Times of left truncation."""
    strata: Array | None = None
    """Codes from 0, as are ``cluster``, ``group`` and each of ``frailties``."""
    cluster: Array | None = None
    group: Array | None = None
    """The curve that a row belongs to, in a model that fits one for each group."""
    frailties: Mapping[str, Array] = field(default_factory=dict)
    extra: Mapping[str, Array] = field(default_factory=dict)
    """The design matrices of further formulas, by the name of their argument."""

    def __len__(self) -> int:
        return len(self.lower)

    def take(self, rows: Array | slice) -> Self:
        """Some of the rows, by position or by a mask."""
        return replace(self, **{name: _take(values, rows) for name, values in self._fields()})

    def reweighted(self, weights: Array) -> Self:
        """The same rows with other weights, less those whose weight is 0."""
        return replace(self, weights=weights).take(weights > 0)

    def distinct(self) -> tuple[Array, Array]:
        """The first row of each kind, and each row's kind: rows equal in all but their weight.

        The kinds are sorted, so they do not depend on the order of the rows.
        """
        columns: list[Array] = []
        for name, values in self._fields():
            if name != "weights":
                columns.extend(values.values() if isinstance(values, Mapping) else [values])
        table = np.column_stack(columns)
        _, firsts, kinds = np.unique(table, axis=0, return_index=True, return_inverse=True)
        return firsts, kinds.ravel()

    def _fields(self) -> list[tuple[str, Any]]:
        present = ((one.name, getattr(self, one.name)) for one in fields(self))
        return [(name, values) for name, values in present if values is not None]


def _take(values: Any, rows: Array | slice) -> Any:
    if isinstance(values, Mapping):
        return {name: one[rows] for name, one in values.items()}
    return values[rows]
