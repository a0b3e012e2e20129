"""The baseline hazard: its knots, its splines, and the grid on which it is integrated."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from icenpy._typing import Array
from icenpy.numerics.splines import bspline_basis

BINS_PER_INTERVAL = 8
"""The cubic model's hazard is exact at the edges of these bins, and linear between them."""
_POINTS_PER_EVENT = 16


def event_quantiles(lower: Array, upper: Array, shares: Array) -> Array:
    """Quantiles of the observed events, each spread evenly over its interval."""
    seen = np.isfinite(upper)
    places = (np.arange(_POINTS_PER_EVENT) + 0.5) / _POINTS_PER_EVENT
    return np.quantile(lower[seen, None] + (upper - lower)[seen, None] * places, shares)


def default_intervals(upper: Array) -> int:
    """An interval for every five events: at least 3, at most 20."""
    return int(np.clip(np.isfinite(upper).sum() // 5, 3, 20))


def place_knots(lower: Array, upper: Array, count: int) -> Array:
    """From 0 to the last finite bound, with about equal numbers of events between them.

    Tied exact times can leave fewer than ``count`` intervals.
    """
    end = np.where(np.isfinite(upper), upper, lower).max()
    inner = event_quantiles(lower, upper, np.arange(1, count) / count)
    inner = inner[(np.diff(inner, prepend=0) > 1e-9 * inner) & (inner < (1 - 1e-9) * end)]
    return np.r_[0.0, inner, end]


@dataclass(frozen=True)
class Baseline:
    """The hazard as a function of K spline coefficients h.

    The hazard at the N nodes is ``exp(basis @ h)``. Over bin b, which is (edges[b], edges[b + 1]],
    it runs linearly from node b to node ``b + slope``.
    """

    degree: int
    knots: Array
    edges: Array
    basis: Array
    """(N, K)"""
    gaps: Array
    """(K - 1,): the paper's Delta. Step k of the walk has variance ``gaps[k] * walk_var``."""

    @classmethod
    def on(cls, knots: Array, degree: int) -> Self:
        """A step function (``degree`` 0) or a cubic spline (3) between ``knots``."""
        lengths = np.diff(knots)
        splines = range(1, lengths.size + degree)
        gaps = np.array([lengths[max(0, k - degree) : k + 1].mean() for k in splines])
        if degree == 0:
            return cls(degree, knots, knots, np.eye(lengths.size), gaps)
        shares = np.arange(BINS_PER_INTERVAL) / BINS_PER_INTERVAL
        edges = np.r_[(knots[:-1, None] + lengths[:, None] * shares).ravel(), knots[-1]]
        return cls(degree, knots, edges, bspline_basis(edges, knots, degree), gaps)

    @property
    def slope(self) -> int:
        return int(self.degree > 0)

    def locate(self, times: Array) -> tuple[Array, Array]:
        """The bins of ``times``, and the shares of them that have passed; clipped to the knots."""
        times = np.clip(times, 0, self.edges[-1])
        bins = np.maximum(np.searchsorted(self.edges, times) - 1, 0)
        return bins, (times - self.edges[bins]) / np.diff(self.edges)[bins]

    def tabulate(self, h: Array) -> tuple[Array, Array]:
        """For coefficients (d, K): the hazard at the nodes, and its integral at the edges."""
        hazard, widths = np.exp(np.clip(h @ self.basis.T, -600, 600)), np.diff(self.edges)
        areas = widths * (hazard[:, : widths.size] + hazard[:, self.slope :]) / 2
        return hazard, np.cumsum(np.pad(areas, ((0, 0), (1, 0))), axis=1)

    def row_weights(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """How the rows' likelihood terms are made from the nodes: bins (n, 2) and weights (n, 6).

        The weights come in pairs, for the two nodes of a bin. The first pair integrates the lower
        bound's bin up to that bound. The others integrate the parts of (lower, upper] that lie in
        its first and its last bin, so a narrow interval is never a difference of large numbers.
        For an exact time, the second pair gives the hazard.
        """
        (first, start), (last, stop) = self.locate(lower), self.locate(upper)

        def pair(length: Array, middle: Array) -> list[Array]:
            return [length * (1 - middle), length * middle]

        within = first == last
        inside = np.minimum(upper, self.edges[first + 1]) - lower
        weights = [
            *pair(lower - self.edges[first], start / 2),
            *pair(np.where(lower == upper, 1.0, inside), (start + np.where(within, stop, 1)) / 2),
            *pair(np.where(within | np.isinf(upper), 0.0, upper - self.edges[last]), stop / 2),
        ]
        return np.column_stack([first, last]), np.column_stack(weights)
