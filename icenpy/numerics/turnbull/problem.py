"""The log-likelihood of a curve over the nodes, and of coefficients that shift it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from icenpy._typing import Array
from icenpy.numerics.turnbull.cells import Cells
from icenpy.numerics.turnbull.scales import Scale


class Problem:
    """The sum over rows of w log(G(v[before] + eta) - G(v[after] + eta)), eta = x beta + offset.

    A row has a term for each end that is not a stratum's first or last node, where v is fixed.
    Arrays over these e ends hold the lower ends of the right-censored rows, the lower and then the
    upper ends of the two-sided rows, and the upper ends of the left-censored rows.
    """

    def __init__(
        self,
        scale: Scale,
        cells: Cells,
        weights: Array,
        x: Array | None = None,
        offset: Array | None = None,
        linear: Array | None = None,
    ) -> None:
        """``linear`` adds ``linear @ v`` to the log-likelihood."""
        self.scale, self.starts, self.size, self.linear = scale, cells.starts, cells.size, linear
        self.total = float(weights.sum())
        self.spans = [(first + 1, stop - 1) for first, stop in pairwise(cells.starts.tolist())]
        """The free nodes of each stratum."""
        self.free = np.ones(self.size, dtype=bool)
        self.free[cells.starts[:-1]] = self.free[cells.starts[1:] - 1] = False

        has_lower, has_upper = self.free[cells.before], self.free[cells.after]
        right, both, left = map(
            np.flatnonzero, (has_lower & ~has_upper, has_lower & has_upper, has_upper & ~has_lower)
        )
        self.rows = np.concatenate([right, both, both, left])
        self.nodes = np.concatenate(
            [cells.before[right], cells.before[both], cells.after[both], cells.after[left]]
        )
        edges = np.cumsum([0, right.size, both.size, both.size, left.size]).tolist()
        self.right, self.lower, self.upper, self.left = (slice(*ends) for ends in pairwise(edges))
        self.weights = weights[self.rows]
        self.x = np.zeros((0, self.rows.size)) if x is None else x.T.take(self.rows, axis=1)
        """(p, e)"""
        self.offset = None if offset is None or not offset.any() else offset[self.rows]

    def at(self, v: Array, beta: Array) -> "Point":
        """The log-likelihood and its derivatives."""
        ends, w = v.take(self.nodes), self.weights
        if beta.size:
            ends += beta @ self.x
        if self.offset is not None:
            ends += self.offset
        right, left = self.scale.right(ends[self.right]), self.scale.left(ends[self.left])
        both = self.scale.interval(ends[self.lower], ends[self.upper])
        value = right.value @ w[self.right] + both.value @ w[self.lower] + left.value @ w[self.left]
        if self.linear is not None:
            value += self.linear[self.free] @ v[self.free]
        first = self._weighted(right.first, both.lower, both.upper, left.first)
        second = self._weighted(right.second, both.lower_lower, both.upper_upper, left.second)
        mixed, terms = both.lower_upper * w[self.lower], (right.value, both.value, left.value)
        return Point(self, v, beta, float(value), first, second, mixed, terms)

    def _weighted(self, *parts: Array) -> Array:
        """One array (e,) from the four kinds of end, times their weights."""
        joined = np.empty(self.rows.size)
        for part, ends in zip(parts, (self.right, self.lower, self.upper, self.left), strict=True):
            np.multiply(part, self.weights[ends], out=joined[ends])
        return joined


@dataclass(frozen=True, eq=False)
class Point:
    """A curve and coefficients, with the log-likelihood there and its weighted derivatives."""

    problem: Problem
    v: Array
    beta: Array
    value: float
    first: Array
    """(e,) In each end."""
    second: Array
    mixed: Array
    """In both ends of each two-sided row."""
    terms: tuple[Array, Array, Array]
    """The unweighted log-likelihoods of the right-censored, two-sided and left-censored rows."""

    @property
    def shift_curvature(self) -> Array:
        """(e,) Minus the second derivative in each end and in a shift of both of its row's."""
        curvature = -self.second
        curvature[self.problem.lower] -= self.mixed
        curvature[self.problem.upper] -= self.mixed
        return curvature

    @cached_property
    def gradient(self) -> Array:
        """In v, over the nodes; 0 at the fixed ones."""
        problem = self.problem
        gradient = np.bincount(problem.nodes, self.first, problem.size).astype(float, copy=False)
        return gradient if problem.linear is None else gradient + problem.linear * problem.free

    @cached_property
    def curvature(self) -> Array:
        """Minus the diagonal of the Hessian in v."""
        return -1.0 * np.bincount(self.problem.nodes, self.second, self.problem.size)

    @cached_property
    def jumps(self) -> Array:
        """Whether the curve moves in the cell that ends at each node."""
        return np.concatenate([[False], self.v[1:] > self.v[:-1]])

    @cached_property
    def jump_gradient(self) -> Array:
        """The derivative of the mean log-likelihood in the jump of v at each node."""
        problem, sums = self.problem, np.cumsum(self.gradient[::-1])[::-1]
        if len(problem.spans) > 1:
            sums = sums - np.repeat(sums[problem.starts[1:] - 1], np.diff(problem.starts))
        return sums * problem.free / problem.total

    def violation(self) -> float:
        """How far the optimality conditions are from holding, per observation.

        No `jump_gradient` may be positive. Where the curve jumps it must be 0, as must the slope
        in each coefficient.
        """
        in_curve = np.where(self.jumps, np.abs(self.jump_gradient), self.jump_gradient).max()
        in_beta = np.abs(self.problem.x @ self.first).max(initial=0) / self.problem.total
        return float(np.maximum(in_curve, in_beta))
