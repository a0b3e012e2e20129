"""The information of a point, with the curve held to its present blocks.

Among the k blocks the information is a graph Laplacian plus a diagonal, with an edge for each
two-sided row. Exact times make k grow with the rows, so a large system stays sparse.
"""

from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.linalg import lapack

from icenpy._typing import Array
from icenpy.numerics.turnbull.problem import Point

_LARGEST_DENSE = 500
_COARSE_NODES = 64


class Blocks:
    """Minus the Hessian in the blocks and the coefficients: [[A, C], [C', D]]."""

    def __init__(self, point: Point, jumps: Array | None = None) -> None:
        """``jumps`` marks the nodes that begin a block; by default, where the curve moves."""
        problem, v = point.problem, point.v
        # A block that touches a stratum's fixed first or last value stays there.
        sizes, firsts, lasts = np.diff(problem.starts), problem.starts[:-1], problem.starts[1:] - 1
        self.moving = (v > np.repeat(v[firsts], sizes)) & (v < np.repeat(v[lasts], sizes))
        opens = (point.jumps if jumps is None else jumps) & self.moving
        self.heads = np.flatnonzero(opens)
        """The first node of each block."""
        self.point, self.size = point, len(self.heads)
        self.of_node = np.where(self.moving, np.cumsum(opens) - 1, self.size)
        """Each node's block; ``size`` for the nodes that stay."""
        self.of_end = self.of_node.take(problem.nodes)
        self.gradient = self.total(self.of_node, point.gradient)
        # The sliver keeps A invertible where the likelihood is flat, as at an infinite estimate.
        self.diagonal = self.total(self.of_node, point.curvature) * (1 + 1e-14) + 1e-14

    def total(self, blocks: Array, values: Array) -> Array:
        """Sum ``values`` by block."""
        return np.bincount(blocks, values, self.size + 1)[:-1].astype(float, copy=False)

    def coupling(self) -> tuple[Array, Array]:
        """C (k, p) and D (p, p)."""
        p = self.point.beta.size
        cross, own = np.zeros((p, self.size + 1)), np.zeros((p, p))
        for terms in self.point.terms:
            x, curvatures = terms.piece.x, terms.shift_curvature
            blocks = [self.of_end[places] for places in terms.piece.ends]
            for j, row in enumerate(x):
                weighted = [row * curvature for curvature in curvatures]
                for of_end, values in zip(blocks, weighted, strict=True):
                    np.add.at(cross[j], of_end, values)
                own[j, : j + 1] += x[: j + 1] @ reduce(np.add, weighted)
        return cross[:, :-1].T, own + np.tril(own, -1).T

    @property
    def upper(self) -> Any:
        """The part of A above its diagonal, as a sparse matrix whose repeated entries add up."""
        from scipy import sparse

        problem, k = self.point.problem, self.size
        first, second = self.of_end[problem.lower], self.of_end[problem.upper]
        edges = np.flatnonzero((first < k) & (second < k))
        return sparse.coo_array((-self.point.mixed[edges], (first[edges], second[edges])), (k, k))

    @cached_property
    def sparse(self) -> Any:
        """A, as a sparse matrix."""
        from scipy import sparse

        upper = self.upper.tocsr()
        return sparse.diags_array(self.diagonal, format="csr") + upper + upper.T

    def solve(self, right: Array, tolerance: float) -> Array:
        """A^-1 right, for (k, r); ``tolerance`` is the relative error allowed if A is large."""
        if self.size == 0 or right.size == 0:
            return np.zeros_like(right)
        if self.size > _LARGEST_DENSE:
            return conjugate_gradients(self.diagonal, self.upper, right, tolerance)
        problem, side = self.point.problem, self.size + 1
        pairs = self.of_end[problem.lower] * side + self.of_end[problem.upper]
        edges = np.bincount(pairs, self.point.mixed, side * side).reshape(side, side)
        triangle = -1.0 * edges[:-1, :-1].T
        triangle.flat[::side] = self.diagonal
        *_, solution, failed = lapack.dposv(triangle, right, lower=True, overwrite_a=True)
        return right / self.diagonal[:, None] if failed else solution


def hats(size: int, count: int) -> Any:
    """A sparse (size, at most count) basis of piecewise linear functions, finer at the two ends."""
    from scipy import sparse

    if size <= count:
        return sparse.eye_array(size, format="csr")
    knots = np.unique(np.round((size - 1) * np.sin(np.linspace(0, np.pi / 2, count)) ** 2))
    place = np.interp(np.arange(size), knots, np.arange(knots.size))
    left = np.minimum(place.astype(int), knots.size - 2)
    values, columns = np.c_[left + 1 - place, place - left], np.c_[left, left + 1]
    return sparse.csr_array((values.ravel(), columns.ravel(), 2 * np.arange(size + 1)))


def _in_hats(diagonal: Array, upper: Any, basis: Any) -> Array:
    """B' A B for a basis with two entries in each row, without a product of sparse matrices."""
    count = basis.shape[1]
    left, share = basis.indices[::2].astype(np.intp), basis.data[1::2]
    half = np.zeros((count, count))
    every = slice(None)
    for rows, columns, values in ((upper.row, upper.col, upper.data), (every, every, diagonal / 2)):
        places = left[rows] * count + left[columns]
        by_row, by_column = values * share[rows], values * share[columns]
        sums = [values, by_row, by_column, by_row * share[columns]]
        whole, down, across, both = (
            np.bincount(places, one, count**2).reshape(count, count)[:-1, :-1] for one in sums
        )
        half[:-1, :-1] += whole - down - across + both
        half[1:, :-1] += down - both
        half[:-1, 1:] += across - both
        half[1:, 1:] += both
    return half + half.T


def conjugate_gradients(diagonal: Array, upper: Any, right: Array, tolerance: float) -> Array:
    """Solve a large symmetric system for all columns at once, which scipy's solver does not.

    ``upper`` is the part above the diagonal, in COO format. Exact times tie neighbouring blocks
    stiffly, which the tridiagonal part of the preconditioner undoes; its coarse part undoes the
    smooth changes that wide intervals resist.
    """
    basis = hats(len(right), _COARSE_NODES)
    restrict, lower = basis.T, upper.T
    coarse = np.linalg.inv(_in_hats(diagonal, upper, basis))
    beside = np.bincount(upper.row, upper.data * (upper.col == upper.row + 1), len(right))[:-1]
    factors = lapack.dpttrf(diagonal, beside)[:2]

    def precondition(residual: Array) -> Array:
        return lapack.dpttrs(*factors, residual)[0] + basis @ (coarse @ (restrict @ residual))

    def dots(first: Array, second: Array) -> Array:
        return np.maximum(np.einsum("ij,ij->j", first, second), 1e-300)

    solution, residual = np.zeros_like(right), right.copy()
    direction = precondition(residual)
    error = dots(residual, direction)
    goal = np.maximum(tolerance**2 * error, 1e-299)
    for _ in range(1000):
        if not (unfinished := error > goal).any():
            break
        image = diagonal[:, None] * direction + upper @ direction + lower @ direction
        length = unfinished * error / dots(direction, image)
        solution += length * direction
        residual -= length * image
        smoothed = precondition(residual)
        error, last = dots(residual, smoothed), error
        direction = smoothed + error / last * direction
    return solution
