"""The NPMLE at some times, from the whole sample and without each row in turn.

Without a row, each of Turnbull's cells either stays, widens, or ceases to be a cell and gets no
mass; no two merge and none appears. So the full sample's cells serve for every refit, and rows
that hold the same cells share one. Only a row whose bound is the end of a cell can widen it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from icenpy._typing import Array
from icenpy.numerics.observations import time_origin
from icenpy.numerics.turnbull.cells import Cells, find_cells
from icenpy.numerics.turnbull.npmle import Npmle, fit_npmle
from icenpy.numerics.turnbull.steps import Steps, locate
from icenpy.parallel import run_tasks

ESTIMATORS = {"emicm": "EMICM", "turnbull": "Turnbull's EM"}
_MOST_ITERATIONS = 2000
# A task's refits times the rows in each: a fraction of a second's work.
_TASK_SIZE = {"emicm": 1_000_000, "turnbull": 20_000}


@dataclass(frozen=True)
class Marginal:
    """A sample's bounds, and its NPMLE."""

    lower: Array
    upper: Array
    origin: float
    """Where the curve starts: 0 or -inf."""
    fit: Npmle
    tolerance: float

    def steps(self, cells: Cells, v: Array) -> Steps:
        """Every cell, whether or not it has mass, with the distribution function as the levels."""
        return Steps(np.maximum(cells.lower[1:], self.origin), cells.upper[1:], v[1:-1])

    @property
    def curve(self) -> Steps:
        """The whole sample's `steps`."""
        return self.steps(self.fit.cells, self.fit.point.v)

    def without(self, row: int, v: Array) -> Steps:
        """The curve v, over the full sample's nodes, on the cells of the sample without ``row``."""
        own = find_cells(np.delete(self.lower, row), np.delete(self.upper, row))
        levels = np.zeros(own.size)
        levels[own.after] = v[np.delete(self.fit.cells.after, row)]
        return self.steps(own, levels)

    def bounding(self, nodes: Array) -> Array:
        """For the cells that end at ``nodes``, a row that sets each of their ends."""
        cells, rows = self.fit.cells, np.arange(self.lower.size)
        opens = self.lower == cells.lower[cells.before + 1]
        closes = self.upper == cells.upper[cells.after]
        ends = np.zeros((2, cells.size), dtype=np.intp)
        ends[0, cells.before[opens] + 1], ends[1, cells.after[closes]] = rows[opens], rows[closes]
        return np.unique(ends[:, np.clip(nodes, 1, cells.size - 1)])


@dataclass(frozen=True)
class Jackknife:
    """Survival probabilities at J times."""

    full: Array
    """(J,)"""
    reduced: Array
    """(n, J) Without each row."""
    gap: float
    """The largest distance of any refit from its optimality condition."""
    converged: bool
    iterations: int
    """Of the estimator, over all refits."""
    handed_over: int
    """How many refits the estimator left to the general solver."""

    def pseudo_values(self, g: Callable[[Array], Array] = np.asarray) -> Array:
        """(n, J) n g(S) - (n - 1) g(S without the row)."""
        full = g(self.full)
        return full + (len(self.reduced) - 1) * (full - g(self.reduced))


def fit_marginal(lower: Array, upper: Array) -> Marginal:
    """The NPMLE of the whole sample."""
    # A pseudo-value multiplies a refit's error by n, but rounding puts a floor under the gap.
    tolerance = max(1e-11, 1e-14 * lower.size)
    fit = fit_npmle(find_cells(lower, upper), np.ones(lower.size), "auto", tolerance)
    return Marginal(lower, upper, time_origin(lower, upper), fit, tolerance)


def survival_at(steps: Steps, times: Array) -> Array:
    """S, linear inside a cell; NaN inside one that has no end."""
    v, (cell, share) = np.concatenate([[0.0], steps.levels, [1.0, 1.0]]), locate(steps, times)
    unknown = (steps.upper[-1] == np.inf) & (times > steps.lower[-1]) & (times < np.inf)
    return np.where(unknown, np.nan, _between(v[cell], v[cell + 1], share))


def jackknife(
    marginal: Marginal,
    times: Array,
    estimator: str,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Jackknife:
    """Refit once for each distinct set of cells, and again for the rows that can widen one."""
    cells = marginal.fit.cells
    _, firsts, kinds, counts = np.unique(
        cells.before * cells.size + cells.after,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    # Unsigned positions spare the compiled loops a test for negative ones.
    before, after = (ends[firsts].astype(np.uint32) for ends in (cells.before, cells.after))
    refits = _Refits(before, after, counts.astype(float), marginal.fit.point.v, marginal.tolerance)
    cell, share = locate(marginal.curve, times)

    size = max(_TASK_SIZE[estimator] // firsts.size, 16)
    tasks = np.split(np.arange(firsts.size), range(size, firsts.size, size))
    work = partial(refits.survival, estimator, cell, share)
    if len(tasks) == 1:
        parts = [work(tasks[0])]
    else:
        sizes = [task.size for task in tasks]
        parts = run_tasks(
            work, tasks, n_jobs=n_jobs, progress=progress, description="Jackknife", sizes=sizes
        )
    survival, reports = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    reduced = survival[kinds]
    for row in marginal.bounding(np.concatenate([cell, cell + 1])):
        v, _ = refits.solve(estimator, kinds[row])
        reduced[row] = survival_at(marginal.without(row, v), times)
    gap = float(np.max(reports[:, 0], initial=marginal.fit.gap))
    iterations, handed_over = reports[:, 1:].sum(axis=0).astype(int).tolist()
    full = survival_at(marginal.curve, times)
    return Jackknife(full, reduced, gap, gap <= 10 * marginal.tolerance, iterations, handed_over)


def _between(start: Array, stop: Array, share: Array) -> Array:
    return 1 - (start + share * (stop - start))


@dataclass(frozen=True)
class _Refits:
    """The distinct kinds of row, their counts, and the full fit from which a refit starts."""

    before: Array
    after: Array
    counts: Array
    start: Array
    tolerance: float

    def survival(
        self, estimator: str, cell: Array, share: Array, kinds: Array
    ) -> tuple[Array, Array]:
        """S (k, J) without one row of each of k ``kinds``, and each refit's report (k, 3)."""
        nodes = np.minimum(np.concatenate([cell, cell + 1]), self.start.size - 1)
        kept, reports = np.empty((kinds.size, nodes.size)), np.empty((kinds.size, 3))
        for place, kind in enumerate(kinds):
            v, reports[place] = self.solve(estimator, kind)
            kept[place] = v[nodes]
        start, stop = np.split(kept, 2, axis=1)
        return _between(start, stop, share), reports

    def solve(self, estimator: str, kind: int) -> tuple[Array, tuple[float, int, bool]]:
        """The curve; and its gap, the iterations, and whether the general solver took over."""
        from icenpy.models.pseudo_reg import refit

        counts, v = self.counts.copy(), self.start.copy()
        counts[kind] -= 1
        rows = self.before, self.after, counts
        gap, iterations = getattr(refit, estimator)(rows, v, self.tolerance, _MOST_ITERATIONS)
        if gap <= self.tolerance:
            return v, (gap, iterations, False)
        before, after = (ends[counts > 0].astype(np.intp) for ends in rows[:2])
        own = find_cells(before.astype(float), after.astype(float))
        fit = fit_npmle(own, counts[counts > 0], "auto", self.tolerance)
        v = np.zeros(v.size)
        v[own.upper[1:].astype(np.intp)] = fit.point.v[1:]
        return np.maximum.accumulate(v), (fit.gap, iterations, True)
