"""Robust covariances: the sandwich, and for few clusters the cluster jackknife.

Both are written as an influence matrix (G, P), with a row for each independent unit: its share of
the error of the estimate. The covariance is ``influence.T @ influence``.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from icenpy._typing import Array

JACKKNIFE_BELOW = 50
"""With fewer clusters than this the sandwich is too small, and the jackknife replaces it."""

Refit = Callable[[Array], Array | None]
"""The rows' weights -> the estimate, or None if it is not finite."""


@dataclass(frozen=True)
class RobustCovariance:
    """An influence matrix, with the name of its method and the degrees of freedom of its t."""

    influence: Array
    method: str
    df: float = np.inf
    pivotal: tuple[int, ...] = ()
    """The clusters without which there is no estimate. They keep their sandwich influence."""

    @property
    def cov(self) -> Array:
        return self.influence.T @ self.influence


def sandwich_influence(bread: Array, scores: Array, cluster: Array | None = None) -> Array:
    """``bread`` times each unit's total score, from the rows' weighted scores (n, P)."""
    if cluster is not None:
        totals = np.zeros((cluster.max() + 1, scores.shape[1]))
        np.add.at(totals, cluster, scores)
        scores = totals
    return scores @ bread


def cluster_df(count: int) -> float:
    """The degrees of freedom of the t distribution for ``count`` clusters."""
    return count - 1 if count < JACKKNIFE_BELOW else np.inf


def cluster_covariance(
    influence: Array, estimate: Array, refit: Refit, cluster: Array, weights: Array
) -> RobustCovariance:
    """The sandwich with this ``influence``, or for few clusters the jackknife.

    That is CV3 of MacKinnon, Nielsen and Webb (2023): with b(g) the estimate without cluster g,

        cov = (G - 1) / G * sum over g of (b(g) - b)(b(g) - b)'.
    """
    count = len(influence)
    if count >= JACKKNIFE_BELOW:
        return RobustCovariance(influence, "cluster sandwich")
    influence = influence.copy()
    pivotal = []
    for code in range(count):
        without = refit(weights * (cluster != code))
        if without is None:
            pivotal.append(code)
        else:
            influence[code] = np.sqrt((count - 1) / count) * (estimate - without)
    return RobustCovariance(influence, "cluster jackknife", cluster_df(count), tuple(pivotal))
