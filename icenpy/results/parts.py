"""What a model hands to its result, besides its `Curves` and their `Uncertainty`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.results.uncertainty import Uncertainty

RATIOS = {
    "ph": "hazard ratio",
    "po": "odds ratio of survival",
    "aft": "time ratio",
}


@dataclass(frozen=True)
class Coefficients:
    """The parameters that a fit reports."""

    names: Sequence[str]
    values: Array
    cov: Array
    ratio: str | None = None
    """What exp(coef) is, for the covariates; None if it means nothing."""
    cov_type: str = ""
    """Where ``cov`` comes from."""
    df: float = np.inf
    """The degrees of freedom of the t distribution; infinite for the normal."""
    origin: Array | None = None
    """The baseline subject's covariates, if they are the means and not 0."""


@dataclass
class Report:
    """What a model adds to the summary."""

    title: str
    facts: list[tuple[str, str]] = field(default_factory=list)
    """Names and values, for the head."""
    notes: list[str] = field(default_factory=list)
    """Sentences, for the foot."""
    tables: Callable[[Any, float], list[pd.DataFrame]] | None = None
    """The fit and ``alpha`` -> further tables. The name of an index heads its first column."""


class Refitter(Protocol):
    """How a fit is repeated on other weights, in whatever working parameters suit its solver."""

    def __call__(self, weights: Array) -> Array | None:
        """The working parameters, or None if they have no finite estimate."""

    def report(self, estimates: Array) -> Array:
        """Working parameters (..., P) as the user sees them."""

    def uncertainty(self, estimates: Array, cluster: Array | None, df: float) -> Uncertainty:
        """That of the curves, given the ``estimates`` (B, P) of a bootstrap."""
