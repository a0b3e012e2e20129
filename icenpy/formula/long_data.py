"""Long data: several records for a subject, whose covariates each hold from a ``start``."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.errors import IcenpyError, counted, listing
from icenpy.formula.records import Rows
from icenpy.io.frames import SUBJECT, name_rows, refuse_rows
from icenpy.numerics.observations import Records


@dataclass(frozen=True, eq=False)
class Paths:
    """The r records of a table, sorted by subject and then by start."""

    rows: Array  # (r,) positions in the table
    first: Array  # (r,) whether a record is its subject's first
    start: Array
    ids: pd.Index  # (r,) named after the user's column

    @classmethod
    def sort(cls, ids: pd.Series, start: Array) -> "Paths":
        """Put the records in order. Each needs a subject, and a start of its own."""
        codes, _ = pd.factorize(ids, sort=True)
        refuse_rows(ids.index, codes < 0, "id is missing", "Say which subject each record is of.")
        rows = np.lexsort((start, codes))
        first = np.diff(codes[rows], prepend=-1) > 0
        paths = cls(rows, first, start[rows], pd.Index(ids.array.take(rows), name=ids.name))
        mend = "Give the time from which each record's values hold."
        refuse_rows(paths.index, ~(paths.start < np.inf), "start is missing or inf", mend)
        repeated = ~first & (paths.start == np.roll(paths.start, 1))
        mend = "Keep one of them, or correct the start."
        refuse_rows(paths.index, repeated, "Two records have the same start", mend)
        return paths

    @cached_property
    def index(self) -> pd.Index:
        """Labels by which a message names the subjects of some records."""
        return self.ids.rename(SUBJECT)

    @cached_property
    def subject(self) -> Array:
        """Each record's subject, numbered from 0."""
        return np.cumsum(self.first) - 1

    def where(self, wanted: Array) -> "Paths":
        """Some of the records. A subject that loses its first must lose them all."""
        return Paths(self.rows[wanted], self.first[wanted], self.start[wanted], self.ids[wanted])

    def after(self, times: Array) -> Array:
        """The records whose values hold only after ``times``. A first record holds from -inf."""
        return ~self.first & (self.start >= times)

    def require_constant(self, values: Array, name: str, exempt: Array | None = None) -> None:
        """Refuse values, one or a row for each record, that change within a subject."""
        earlier = np.roll(values, 1, axis=0)
        differs = (values != earlier) & ~(np.isnan(values) & np.isnan(earlier))
        changed = ~self.first & (differs.any(axis=1) if differs.ndim == 2 else differs)
        refuse_rows(
            self.index,
            changed if exempt is None else changed & ~exempt,
            f"The records disagree about {name}",
            "Repeat the same in each of a subject's records; only the covariates may change.",
        )

    def until_event(self, lower: Array, upper: Array, origin: float) -> "Paths":
        """The records that can act before the event. The bounds are in the table's order."""
        lower = lower[self.rows]
        upper = upper[self.rows]
        # Censoring has several spellings, which must count as equal.
        bounds = np.column_stack([np.where(lower > -np.inf, lower, origin), np.fmin(upper, np.inf)])
        bounds[np.isnan(lower) & np.isnan(upper)] = np.nan
        self.require_constant(bounds, "the bounds")
        return self.where(~self.after(bounds[:, 1]))

    def fold(self, records: Rows) -> Rows:
        """One row a subject, from one a record. A subject is missing if any of its records is."""
        missing = np.bincount(self.subject, records.missing) > 0
        of_missing = missing[self.subject]
        fixed = {"entry": records.entry, "the strata": records.strata, **records.columns}
        fixed |= {f"the variables of the {name} formula": x for name, x in records.extra.items()}
        for name, values in fixed.items():
            if values is not None:
                self.require_constant(values, name, of_missing)
        x = np.where(of_missing[:, None], np.nan, records.x)
        offset = np.where(of_missing, np.nan, records.offset)
        subjects = replace(records, x=x, offset=offset, missing=of_missing, index=self.ids)
        path = Records(self.subject, self.start, x, offset)
        return replace(subjects.take(self.first), records=path)


def after_follow_up(paths: Paths, lower: Array, upper: Array) -> Array:
    """The records of right-censored subjects that start when the subject is no longer seen.

    They play no part in the likelihood, but serve to impute. The bounds are in the table's order.
    """
    return ~(upper[paths.rows] < np.inf) & paths.after(lower[paths.rows])


def late_first_records(paths: Paths, entry: Array | None) -> list[str]:
    """A note on any subjects who are at risk before their first record starts."""
    at_risk_from = 0.0 if entry is None else np.fmax(entry[paths.rows], 0)
    if not (late := paths.first & (paths.start > at_risk_from)).any():
        return []
    return [
        f"The first record starts after {'time 0' if entry is None else 'entry'} for "
        f"{name_rows(paths.index, late)}. Its values are taken to hold before then too. If that "
        "start is when the subject came under observation, give it as entry=."
    ]


def complete_subjects(
    paths: Paths, unseen: Array, missing: Mapping[str, Array]
) -> tuple[Paths, Array, list[str]]:
    """Drop the subjects whose first record lacks a value, and the ``unseen`` records that do.

    Also returns the positions in the table of the dropped subjects' records, and a note on them.
    """
    missing = {name: mask[paths.rows] for name, mask in missing.items()}
    incomplete = np.any(list(missing.values()), axis=0)
    dropped = incomplete[paths.first][paths.subject]
    for name, mask in missing.items():
        # To drop such subjects would favour early events, which leave fewer records to lack one.
        refuse_rows(
            paths.index,
            mask & ~dropped & ~unseen,
            f"{name} is missing in a record after the first",
            "To let the last value stand until the next is measured, sort the records by start "
            "and fill the column with data[column] = data.groupby(id)[column].ffill().",
        )
    notes = []
    if dropped.any():
        counts = {name: np.count_nonzero(mask & paths.first) for name, mask in missing.items()}
        causes = listing((f"{name} ({count:,})" for name, count in counts.items() if count), 10)
        if dropped.all():
            raise IcenpyError(
                f"No subjects are left, as every first record lacks a value: {causes}."
            )
        notes.append(
            f"Dropped {counted(int((dropped & paths.first).sum()), 'subject')} of "
            f"{np.count_nonzero(paths.first):,} ({name_rows(paths.index, dropped)}) for missing "
            f"values in the first record, of: {causes}. A later value is never carried back."
        )
    return paths.where(~dropped & ~incomplete), paths.rows[dropped], notes
