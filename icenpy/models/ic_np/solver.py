"""One group's curve: the NPMLE, from a start time and up to any gap in observation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from icenpy._typing import Array
from icenpy.numerics.links import LINKS
from icenpy.numerics.observations import Observations
from icenpy.numerics.turnbull.bands import profile_band
from icenpy.numerics.turnbull.blocks import Blocks
from icenpy.numerics.turnbull.cells import Cells, Closed, find_cells
from icenpy.numerics.turnbull.inspections import Inspections, inspections_of
from icenpy.numerics.turnbull.npmle import Npmle, fit_npmle, unsurvived
from icenpy.numerics.turnbull.profile import Profile
from icenpy.numerics.turnbull.steps import LevelErrors, Steps, level_errors, locate, steps_of


@dataclass(frozen=True)
class Stretch:
    """The rows that enter between two gaps, with their NPMLE. Its levels are log(-log S).

    A gap is a cell that nobody under observation is known to survive. The hazard there is infinite
    at the maximum, so the likelihood is a product over the stretches between gaps.
    """

    sample: Observations
    closed: Closed
    npmle: Npmle
    begins: float
    """The end of the gap before it."""
    resumes: float | None
    """If it ends in a gap, the first entry after that."""

    @cached_property
    def steps(self) -> Steps:
        (steps,) = steps_of(self.npmle.cells, self.npmle.point, np.log(self.npmle.cumhaz))
        if self.resumes is None:
            return steps
        return replace(steps, upper=np.append(steps.upper[:-1], np.inf))

    @property
    def first_entry(self) -> float:
        return -np.inf if self.sample.entry is None else float(self.sample.entry.min())

    @property
    def empty(self) -> bool:
        """Whether its gap opens at its first entry, so that it has no curve to give."""
        return self.resumes is not None and self.steps.lower[-1] <= self.first_entry

    def inspections(self) -> Inspections:
        cells = self.npmle.cells
        v = np.log(self.npmle.cumhaz)
        shift = np.zeros(len(self.sample))
        return inspections_of(LINKS["ph"], cells, v, self.sample, self.closed, shift)[0]

    def cumhaz_errors(self) -> LevelErrors:
        """Those of -log S."""
        blocks = Blocks(self.npmle.point)
        (errors,) = level_errors(blocks, np.zeros((blocks.size, 0)))
        if self.npmle.cells.entry is not None:
            return errors
        # The solver's curve is F, and d(-log S) = dF / S.
        return errors.rescaled(np.exp(np.exp(self.steps.levels)))

    def errors(self) -> LevelErrors:
        return self.cumhaz_errors().rescaled(np.exp(-self.steps.levels))


@dataclass(frozen=True)
class Conditional:
    """The curve S(t) / S(start_time) of a stretch.

    It is fitted to all the rows. To keep only those seen free of the event after the start time
    would leave out the events between then and the next visit, and overstate survival.
    """

    stretch: Stretch
    start_time: float

    @cached_property
    def _place(self) -> tuple[int, float]:
        """The cell at the start time, and the share of it that is past. An event then counts."""
        cells, shares = locate(self.stretch.steps, np.array([self.start_time]), just_before=True)
        cell = int(cells[0])
        return (cell + 1, 0.0) if shares[0] == 1 else (cell, float(shares[0]))

    @property
    def described(self) -> bool:
        """Whether the stretch says that some survive to the start time, and what follows."""
        steps = self.stretch.steps
        cell, share = self._place
        if cell > steps.levels.size or np.isnan(share):
            return False
        return bool(steps.upper[-1] < np.inf or self.start_time < steps.lower[-1])

    @cached_property
    def _past(self) -> tuple[float, Array]:
        """The cumulative hazard at the start time, and its derivatives (k,) in the levels' own."""
        cell, share = self._place
        cumhaz = np.concatenate([[0], np.exp(self.stretch.steps.levels), [np.inf]])
        parts = np.array([1 - share, share]) * np.exp(cumhaz[cell] - cumhaz[cell : cell + 2])
        slopes = np.zeros(cumhaz.size)
        slopes[cell : cell + 2] = parts / parts.sum()
        return float(cumhaz[cell] - np.log(parts.sum())), slopes[1:-1]

    @cached_property
    def steps(self) -> Steps:
        whole = self.stretch.steps
        cell = self._place[0]
        cumhaz = np.exp(whole.levels[cell:]) - self._past[0]
        lower = np.maximum(whole.lower[cell:], self.start_time)
        return Steps(lower, whole.upper[cell:], np.log(np.maximum(cumhaz, 1e-300)))

    def inspections(self) -> Inspections:
        cell = self._place[0]
        slopes = np.exp(self.steps.levels - self.stretch.steps.levels[cell:])
        return self.stretch.inspections().rescaled(slopes, cell)

    def errors(self) -> LevelErrors:
        """Those of H(t) - H(start_time), where the second is one more column of the basis."""
        from scipy import sparse

        whole = self.stretch.cumhaz_errors()
        later = whole.basis[self._place[0] :]
        basis = sparse.hstack([later, -np.ones((later.shape[0], 1))], format="csr")
        at_start = (whole.basis.T @ self._past[1]) @ whole.root
        root = np.pad(np.vstack([whole.root, at_start]), ((0, 0), (0, 1)))
        root[-1, -1] = self._unplaced_error()
        errors = LevelErrors(basis, root, np.zeros((later.shape[0], 0)))
        return errors.rescaled(np.exp(-self.steps.levels))

    def _unplaced_error(self) -> float:
        """What H(start_time) owes to not knowing on which side of that time nearby mass lies."""
        cumhaz = np.exp(self.stretch.steps.levels)
        inspections = self.stretch.inspections().rescaled(1 / cumhaz)
        if inspections.regular or self.steps.levels.size == 0:
            return 0.0
        critical = 2.0
        below, above = Profile(cumhaz, inspections).margins(np.zeros(cumhaz.size), critical)
        centres = cumhaz[inspections.block]
        band = profile_band(inspections, centres - below, centres + above)
        ends = np.maximum(band.at(np.array([self.start_time])), 0)
        estimate, slopes = self._past
        variance = (np.abs(ends - estimate).max() / critical) ** 2
        counted = slopes**2 @ (1 / inspections.block_information)
        return float(np.sqrt(max(variance - counted, 0)))


def fit_stretches(
    sample: Observations, closed: Closed, method: str, tolerance: float, max_iterations: int | None
) -> list[Stretch]:
    """The NPMLE of each stretch, in order of time. Without late entry there is one."""
    cells = find_cells(sample.lower, sample.upper, closed, sample.entry)
    gaps = unsurvived(cells)
    if gaps.size == 0 or cells.entry is None or sample.entry is None:
        npmle = fit_npmle(cells, sample.weights, method, tolerance, max_iterations)
        return [Stretch(sample, closed, npmle, -np.inf, None)]
    edges = np.concatenate([[0], gaps, [cells.size - 1]])
    numbers = np.searchsorted(gaps, cells.entry, "right")
    stretches: list[Stretch] = []
    for number in np.unique(numbers):
        rows = numbers == number
        own = _between(cells, rows, edges[number], edges[number + 1])
        npmle = fit_npmle(own, sample.weights[rows], method, tolerance, max_iterations)
        begins = stretches[-1].npmle.cells.upper[-1] if stretches else -np.inf
        later = sample.entry[numbers > number]
        resumes = float(later.min()) if later.size else None
        stretches.append(Stretch(sample.take(rows), closed, npmle, float(begins), resumes))
    return stretches


def _between(cells: Cells, rows: Array, first: int, last: int) -> Cells:
    """The cells between two nodes, for ``rows`` that enter at the first or later."""
    assert cells.entry is not None
    entry = cells.entry[rows] - first
    return Cells(
        np.append(np.nan, cells.lower[first + 1 : last + 1]),
        np.append(np.nan, cells.upper[first + 1 : last + 1]),
        np.array([0, last - first + 1]),
        cells.before[rows] - first,
        np.minimum(cells.after[rows], last) - first,
        entry if entry.any() else None,
    )
