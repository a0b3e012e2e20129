"""Rank scores, and the permutation distribution of their sums (Fay and Shaw 2010)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from icenpy._typing import Array
from icenpy.numerics.turnbull.npmle import Npmle

SCORES = {
    "logrank1": "log-rank (Sun)",
    "logrank2": "log-rank (Finkelstein)",
    "wmw": "Wilcoxon-Mann-Whitney",
}
# Permutations are made in batches of about this many scores.
_BATCH = 1_000_000


def rank_scores(fit: Npmle, kind: str) -> Array:
    """Each row's score under the pooled NPMLE: high for an early event, and 0 on average."""
    survival, before, after = 1 - fit.point.v, fit.cells.before, fit.cells.after
    if kind == "wmw":
        return survival[before] + survival[after] - 1
    cumhaz = fit.cumhaz
    if kind == "logrank1":
        cumhaz = np.concatenate([[0], np.cumsum(np.diff(fit.point.v) / survival[:-1])])
    tail = np.where(survival > 0, survival * cumhaz, 0)
    return (tail[after] - tail[before]) / (survival[before] - survival[after])


@dataclass(frozen=True)
class Stratum:
    """Rows within which the scores may be permuted."""

    scores: Array
    groups: Array
    weights: Array


@dataclass(frozen=True)
class Comparison:
    """The k groups' sums of scores, and the contrasts of them that are tested."""

    totals: Array
    standardiser: Array
    """(df, k) Maps totals to uncorrelated statistics of variance 1."""

    @property
    def df(self) -> int:
        return len(self.standardiser)

    def chi_squared(self, totals: Array) -> Array:
        return np.square(totals @ self.standardiser.T).sum(axis=-1)

    def normal_pvalue(self) -> float:
        return float(special.chdtrc(self.df, self.chi_squared(self.totals)))


def compare(strata: list[Stratum], count: int, values: Array | None) -> Comparison:
    """Compare ``count`` groups: in one direction if they have ``values``, and otherwise in all."""
    totals, size = np.zeros(count), count if values is None else 1
    cov = np.zeros((size, size))
    for stratum in strata:
        sizes = np.bincount(stratum.groups, stratum.weights, count)
        totals += np.bincount(stratum.groups, stratum.weights * stratum.scores, count)
        if np.count_nonzero(sizes) > 1 and (n := sizes.sum()) > 1:
            spread = stratum.weights @ np.square(stratum.scores) / (n - 1)
            if values is None:
                cov += spread * (np.diag(sizes) - np.outer(sizes, sizes) / n)
            else:
                cov += spread * (sizes @ np.square(values - sizes @ values / n))
    variance, directions = np.linalg.eigh(cov)
    kept = variance > max(1e-12 * variance[-1], 1e-16)
    standardiser = (directions[:, kept] / np.sqrt(variance[kept])).T
    return Comparison(totals, standardiser if values is None else np.abs(standardiser) * values)


def permutation_pvalue(
    strata: list[Stratum], comparison: Comparison, permutations: int, rng: np.random.Generator
) -> float:
    """The share of permutations, the observed one included, that are at least as extreme."""
    subjects = []
    for stratum in strata:
        # Sorted, so that the order of the rows and their merging into counts do not matter.
        times = stratum.weights.astype(int)
        groups, firsts = np.unique(np.sort(stratum.groups.repeat(times)), return_index=True)
        subjects.append((np.sort(stratum.scores.repeat(times)), groups, firsts))
    batch = max(1, _BATCH // sum(len(scores) for scores, _, _ in subjects))
    observed, extreme = comparison.chi_squared(comparison.totals), 0
    for done in range(0, permutations, batch):
        totals = np.zeros((min(batch, permutations - done), comparison.totals.size))
        for scores, groups, firsts in subjects:
            shuffled = rng.permuted(np.tile(scores, (len(totals), 1)), axis=1)
            totals[:, groups] += np.add.reduceat(shuffled, firsts, axis=1)
        extreme += int((comparison.chi_squared(totals) >= observed * (1 - 1e-7) - 1e-12).sum())
    return (extreme + 1) / (permutations + 1)
