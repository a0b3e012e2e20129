"""The arrays that a formula and a frame become."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from icenpy._typing import Array


@dataclass(frozen=True, eq=False)
class Grouping:
    """Rows sorted into the observed combinations of some variables."""

    name: str
    codes: Array  # (n,) positions in labels
    labels: tuple[str, ...]
    variables: pd.DataFrame  # a row for each level, a column for each variable
    numeric: bool  # one numeric variable, whose levels are sorted by value


@dataclass(frozen=True, eq=False)
class Frailty:
    """A random effect that the rows of a group share."""

    grouping: Grouping
    dist: str  # "gamma" or "lognormal"


@dataclass(frozen=True, eq=False)
class Rows:
    """Subjects to predict for. In a ``missing`` row, numbers are NaN and codes are 0."""

    x: Array  # (m, p)
    offset: Array
    missing: Array
    index: pd.Index
    extra: Mapping[str, Array] = field(default_factory=dict)
    strata: Array | None = None
    group: Array | None = None
    frailties: tuple[Array, ...] = ()  # -1 where the row's group is not given
    lower: Array | None = None
    upper: Array | None = None
    entry: Array | None = None

    def take(self, positions: Array | slice | list[int]) -> "Rows":
        """Some of the rows, by position or by a mask."""
        rows = np.asarray(positions) if isinstance(positions, list) else positions
        if isinstance(rows, np.ndarray) and rows.size == 0:
            rows = rows.astype(np.intp)

        def pick(array: Array | None) -> Array | None:
            return None if array is None else array[rows]

        return Rows(
            x=self.x[rows],
            offset=self.offset[rows],
            missing=self.missing[rows],
            index=self.index[rows],
            extra={name: matrix[rows] for name, matrix in self.extra.items()},
            strata=pick(self.strata),
            group=pick(self.group),
            frailties=tuple(codes[rows] for codes in self.frailties),
            lower=pick(self.lower),
            upper=pick(self.upper),
            entry=pick(self.entry),
        )
