"""The likelihood of subjects whose covariates change, under proportional hazards.

A subject's cumulative hazard is a sum over its records. So surviving to l is surviving each
record's stretch of time in turn, and each stretch is a row with late entry. The event is one more
such row, unless the covariates change inside (l, u]. Then it has the probability 1 - exp(-B), where
B is the sum of the cumulative hazards over the stretches there.
"""

from dataclasses import replace

import numpy as np

from icenpy._typing import Array
from icenpy.numerics.censored import CensoredLikelihood, batches, summed
from icenpy.numerics.observations import Observations
from icenpy.numerics.parametric.model import ParametricModel
from icenpy.numerics.parametric.rows import row_blocks


class PathLikelihood:
    """The same methods as `CensoredLikelihood`, for subjects with records."""

    def __init__(self, model: ParametricModel, subjects: Observations, spread: float) -> None:
        assert subjects.records is not None
        records = subjects.records
        rows = replace(subjects, records=None).take(records.subject)
        rows = replace(rows, x=records.x, offset=records.offset)
        begin, end = records.spans()
        exact = (rows.lower == rows.upper) & (begin < rows.upper) & (rows.upper <= end)
        begin = np.maximum(begin, 0 if rows.entry is None else rows.entry)

        survived = np.minimum(end, rows.lower)
        start, stop = np.maximum(begin, rows.lower), np.minimum(end, rows.upper)
        inside = exact | ((start < stop) & (rows.upper < np.inf))
        several = np.bincount(records.subject, inside)[records.subject] > 1
        never = np.full(len(rows), np.inf)

        def stretches(chosen: Array, entry: Array, lower: Array, upper: Array) -> _Stretches:
            own = replace(rows, entry=entry, lower=lower, upper=upper).take(chosen)
            return _Stretches(model, own, spread, records.subject[chosen], len(subjects))

        self.weights = subjects.weights
        self.additive = [
            stretches(begin < survived, begin, survived, never),
            stretches(inside & ~several, start, start, stop),
        ]
        self.summed = stretches(inside & several, start, stop, never)
        self.spanning = np.unique(self.summed.subject)
        """The subjects whose covariates change inside their interval."""

    def values(self, theta: Array) -> Array:
        parts = batches(len(theta), 1 + self.weights.size // 8)
        return np.concatenate([self.pointwise(theta[some]) @ self.weights for some in parts])

    def pointwise(self, theta: Array) -> Array:
        terms = np.add(*(part.by_subject(part.pointwise(theta).T) for part in self.additive))
        terms[self.spanning] += np.log(-np.expm1(-self._cumhaz(theta)))
        return terms.T

    def derivatives(self, theta: Array) -> tuple[float, Array, Array]:
        cumhaz = self._cumhaz(theta[None])[:, 0]
        slope = 1 / np.expm1(cumhaz)
        parts = [part.derivatives(theta) for part in self.additive]
        _, gradient, hessian = self.summed.derivatives(theta, self._factors(slope))
        moves = self.summed.by_subject(self.summed.scores(theta))[self.spanning]
        weights = self.weights[self.spanning]
        hessian -= (moves.T * weights * slope * (1 + slope)) @ moves
        parts.append((weights @ np.log(-np.expm1(-cumhaz)), gradient, hessian))
        return summed(parts)

    def scores(self, theta: Array) -> Array:
        factors = self._factors(1 / np.expm1(self._cumhaz(theta[None])[:, 0]))
        scores = self.summed.by_subject(self.summed.scores(theta) * factors[:, None])
        return scores + sum(part.by_subject(part.scores(theta)) for part in self.additive)

    def _cumhaz(self, theta: Array) -> Array:
        """B, a row for each spanning subject and a column for each parameter vector."""
        return -self.summed.by_subject(self.summed.pointwise(theta).T)[self.spanning]

    def _factors(self, slope: Array) -> Array:
        """The derivative of a subject's log-likelihood in that of each of its summed stretches."""
        return -slope[np.searchsorted(self.spanning, self.summed.subject)]


class _Stretches(CensoredLikelihood):
    """Rows that are parts of subjects."""

    def __init__(
        self, model: ParametricModel, rows: Observations, spread: float, subject: Array, count: int
    ) -> None:
        super().__init__(row_blocks(model, rows, spread) if len(rows) else (), len(rows))
        self.subject = subject
        self.count = count

    def by_subject(self, values: Array) -> Array:
        """Sum the rows of ``values``, which are sorted by subject."""
        totals = np.zeros((self.count, values.shape[1]))
        if (firsts := np.flatnonzero(np.diff(self.subject, prepend=-1))).size:
            totals[self.subject[firsts]] = np.add.reduceat(values, firsts)
        return totals
