"""The arrays that a regression solver is given."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from icenpy._typing import Array


def time_origin(lower: Array, upper: Array) -> float:
    """Where time starts: at 0, or at -inf if a finite bound is negative."""
    negative = upper.min() < 0 or ((lower < 0) & (lower > -np.inf)).any()
    return -np.inf if negative else 0.0


@dataclass(frozen=True)
class Sample:
    """n rows: an event in (lower, upper], covariates x (n, p), and positive frequency weights."""

    lower: Array
    upper: Array
    x: Array
    offset: Array
    weights: Array
    entry: Array | None = None

    @classmethod
    def of(cls, data: Any) -> Self:
        """The arrays of a `ModelData`."""
        return cls(data.lower, data.upper, data.x, data.offset, data.weights, data.entry)

    def take(self, rows: Array | slice) -> Self:
        """Some of the rows."""
        columns = {name: values[rows] for name, values in vars(self).items() if values is not None}
        return replace(self, **columns)

    def reweighted(self, weights: Array) -> Self:
        """The same rows with other weights, less those whose weight is 0."""
        return replace(self, weights=weights).take(weights > 0)
