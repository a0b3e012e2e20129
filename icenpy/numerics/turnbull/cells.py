"""Turnbull's intervals: the only places where a maximum likelihood curve can have mass."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from icenpy._typing import Array

Closed = tuple[bool, bool]
"""Whether an interval holds its lower, and its upper, bound."""

# The order of bounds that fall at the same time.
_OPEN_UPPER, _CLOSED_LOWER, _CLOSED_UPPER, _OPEN_LOWER = range(4)


@dataclass(frozen=True)
class Cells:
    """The cells of one or more strata, and the place of each of n rows among them.

    A stratum with m cells has m + 1 nodes. Arrays over nodes describe the cell that ends at each,
    and are NaN at a stratum's first node.
    """

    lower: Array
    upper: Array
    starts: Array
    """Each stratum's first node, and then the number of nodes."""
    before: Array
    """(n,) The node just before a row's interval."""
    after: Array
    """(n,) The node just after it."""
    entry: Array | None = None
    """(n,) The node at which a row comes under observation."""

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.lower)

    def covering(self, weights: Array) -> Array:
        """For the cell that ends at each node, the total weight of the rows that hold it."""
        return spanning(self.before, self.after, weights, self.size)


def spanning(first: Array, last: Array, weights: Array, size: int) -> Array:
    """For each node j, the total of the weights for which first < j <= last."""
    changes = np.bincount(first, weights, size) - np.bincount(last, weights, size)
    return np.concatenate([[0.0], np.cumsum(changes[:-1])])


def find_cells(
    lower: Array, upper: Array, closed: Closed = (False, True), entry: Array | None = None
) -> Cells:
    """The cells of one sample: a lower bound with an upper bound next after it (Turnbull 1976).

    An entry time counts as an upper bound, as mass before it costs that row nothing (Frydman 1994).
    """
    n, exact = len(lower), lower == upper
    times, rank = _ranks(np.concatenate([lower, upper] if entry is None else [lower, upper, entry]))
    keys = 4 * rank
    keys[:n] += np.where(exact | closed[0], _CLOSED_LOWER, _OPEN_LOWER)
    keys[n : 2 * n] += np.where(exact | closed[1], _CLOSED_UPPER, _OPEN_UPPER)
    if entry is not None:
        keys[2 * n :] += _CLOSED_UPPER
        keys[:n] = np.maximum(keys[:n], keys[2 * n :] + 1)

    present = np.zeros(4 * len(times), dtype=bool)
    present[keys] = True
    ordered = np.flatnonzero(present)
    opens = (ordered & 1).astype(bool)
    ends_cell = np.concatenate([[False], opens[:-1] & ~opens[1:]])
    node_of = np.empty(present.size, dtype=np.int32)
    node_of[ordered] = np.cumsum(ends_cell, dtype=np.int32)
    nodes, ends = node_of[keys].astype(np.intp), np.flatnonzero(ends_cell)
    return Cells(
        np.concatenate([[np.nan], times[ordered[ends - 1] >> 2]]),
        np.concatenate([[np.nan], times[ordered[ends] >> 2]]),
        np.array([0, len(ends) + 1]),
        nodes[:n],
        nodes[n : 2 * n],
        None if entry is None or not nodes[2 * n :].any() else nodes[2 * n :],
    )


def find_stratified_cells(
    lower: Array, upper: Array, closed: Closed, strata: Array | None
) -> Cells:
    """Each stratum's cells, one stratum after another."""
    if strata is None:
        return find_cells(lower, upper, closed)
    before, after = np.empty((2, len(lower)), dtype=np.intp)
    parts, starts = [], [0]
    for rows in members(strata):
        parts.append(find_cells(lower[rows], upper[rows], closed))
        before[rows], after[rows] = parts[-1].before + starts[-1], parts[-1].after + starts[-1]
        starts.append(starts[-1] + parts[-1].size)
    lowers, uppers = zip(*((part.lower, part.upper) for part in parts), strict=True)
    return Cells(np.concatenate(lowers), np.concatenate(uppers), np.array(starts), before, after)


def members(codes: Array | None) -> list[Array | slice]:
    """The positions of each code that occurs, in the order of the codes; without codes, all."""
    if codes is None or not codes.any():
        return [slice(None)]
    order = np.argsort(codes, kind="stable")
    edges = np.concatenate([[0], np.flatnonzero(np.diff(codes[order])) + 1, [len(codes)]])
    return [order[first:last] for first, last in pairwise(edges)]


def _ranks(values: Array) -> tuple[Array, Array]:
    """The distinct values, and each value's place among them."""
    # Censored rows share their smallest and largest bounds, and ties slow numpy's argsort.
    least, most = values.min(), values.max()
    inner = np.flatnonzero((values > least) & (values < most))
    distinct, places = np.unique(values[inner], return_inverse=True)
    rank = (values > least) * (len(distinct) + 1)
    rank[inner] = places + 1
    return np.concatenate([[least], distinct, [most]]), rank
