"""From one row for each visit to one interval for each subject."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from icenpy._typing import Array, Data
from icenpy.arguments import check_choice
from icenpy.errors import IcenpyError, counted, listing, warn
from icenpy.formula import as_frame
from icenpy.formula.frames import name_rows, refuse_rows
from icenpy.io.visit_columns import read_status, read_times

_REVERSALS = {
    "first": "The first positive visit is taken as the event.",
    "last": "The event is taken to follow the last negative visit.",
    "error": 'Correct them, or choose reversals="first" or "last".',
}


class _Subjects(tuple[Any, ...]):
    """Identifiers. pandas deep-copies ``attrs`` at every step, which is slow for a plain tuple."""

    def __deepcopy__(self, memo: object) -> "_Subjects":
        return self


def intervals_from_visits(
    data: Data,
    subject: str,
    time: str,
    event: str,
    *,
    origin: Any = None,
    unit: str | None = None,
    covariates: str | Iterable[str] | None = None,
    codes: Mapping[Any, bool | None] | None = None,
    reversals: str = "first",
) -> pd.DataFrame:
    """Turn one row for each visit into one row for each subject, with the bounds of its event.

    The event lies after the last negative visit and no later than the first positive one.

    Parameters
    ----------
    data : DataFrame or dict
        The visits, in any order.
    subject, time, event : str
        The columns that say who was seen; when, as numbers, dates or durations; and whether the
        event had happened by then, as 0/1, logical values, yes/no or negative/positive.
    origin : str, date or number, optional
        When each subject's time starts: a column, one date or number for all, or
        ``"first_visit"``. Dates need an origin.
    unit : {"days", "hours", "weeks", "months", "years"}, optional
        The unit of the bounds, for dates and durations. The default is days. A year has 365.25
        days, and a month is a twelfth of it.
    covariates : str or list of str, optional
        The columns to keep, with each subject's earliest recorded value. The default is all the
        others.
    codes : dict, optional
        What each value of ``event`` means: True if the event had happened, False if not, and
        None if the visit does not tell, as in ``{1: False, 2: True, 9: None}``.
    reversals : {"first", "last", "error"}
        What to do if a negative visit follows a positive one: believe the first positive visit,
        believe the last negative one, or raise.

    Returns
    -------
    DataFrame
        The subject, the bounds ``l`` and ``u``, and the covariates, with subjects in the order in
        which they appear. ``u`` is ``inf`` if no visit was positive. If the first was, ``l`` is 0
        (``-inf`` for an event by time 0, or if any time is negative). Both are missing for a
        subject with no result. ``attrs["reversed"]`` lists the subjects whose status goes back,
        and ``attrs["changed"]`` has, for each covariate that changes, those in whom it does.

    Warns
    -----
    IcenpyWarning
        If a status goes back, a covariate changes, a visit has no result, or a bound lies before
        the origin.

    Examples
    --------
    >>> import icenpy as ic
    >>> visits = {
    ...     "id": [1, 1, 1, 2, 2, 3],
    ...     "month": [3, 6, 12, 4, 9, 5],
    ...     "seen": [0, 0, 1, 0, 0, 1],
    ...     "arm": ["a", "a", "a", "b", "b", "b"],
    ... }
    >>> ic.intervals_from_visits(visits, "id", "month", "seen")
       id    l     u arm
    0   1  6.0  12.0   a
    1   2  9.0   inf   b
    2   3  0.0   5.0   b
    """
    check_choice("reversals", reversals, _REVERSALS)
    frame = as_frame(data)
    kept = _covariates(frame, (subject, time, event), origin, covariates)
    who, subjects = pd.factorize(frame[subject])
    mend = f"Every visit needs its subject; if it is written once, use data[{subject!r}].ffill()."
    refuse_rows(frame.index, who < 0, f"{subject} is missing", mend)
    status = read_status(frame[event], codes)
    times = read_times(frame, time, origin, unit, who, subjects)
    mend = "Give the time, or remove those visits."
    refuse_rows(frame.index, np.isnan(times) & ~np.isnan(status), f"{time} is missing", mend)

    lower, upper, back = _bounds(who, times, status, subjects, reversals)
    notes = _notes(lower, upper, subjects)
    if (blank := np.isnan(status)).any():
        count, rows = counted(int(blank.sum()), "visit"), name_rows(frame.index, blank)
        notes.insert(0, f"{event} has no result at {count} ({rows}), so the bounds ignore them.")
    if back.any():
        note = f"{event} goes back from positive to negative for {_named(subjects, back)}."
        if reversals == "error":
            raise IcenpyError(f"{note} {_REVERSALS[reversals]}")
        notes.append(f"{note} {_REVERSALS[reversals]} reversals= chooses the rule.")

    order = np.lexsort((times, who))
    firsts = order[np.flatnonzero(np.diff(who[order], prepend=-1))]
    columns = {subject: frame[subject].array.take(firsts), "l": lower, "u": upper}
    changed = {}
    for name in kept:
        columns[name], changes, late = _baseline(frame[name], who, order, firsts)
        if changes.any():
            changed[name] = _Subjects(subjects[changes].tolist())
            notes.append(
                f"{name} changes between visits for {_named(subjects, changes)}. The earliest "
                "value is kept. covariates= chooses the columns."
            )
        if late.any():
            notes.append(
                f"{name} is missing at the first visit of {_named(subjects, late)}, and is taken "
                "from a later one."
            )
    result = pd.DataFrame(columns)
    result.attrs = {"reversed": _Subjects(subjects[back].tolist()), "changed": changed}
    for note in notes:
        warn(note)
    return result


def _covariates(frame: pd.DataFrame, roles: tuple[str, ...], origin: Any, given: Any) -> list[str]:
    """The columns to carry over, once all the names have been checked."""
    if not all(isinstance(name, str) for name in roles) or len(set(roles)) < len(roles):
        raise IcenpyError("subject, time and event must be the names of three different columns.")
    if given is None:
        used = (*roles, origin) if isinstance(origin, str) else roles
        given = [name for name in frame.columns if name not in used]
    kept = [given] if isinstance(given, str) else list(given)
    if absent := [repr(name) for name in (*roles, *kept) if name not in frame.columns]:
        raise IcenpyError(
            f"data has no column {listing(absent)}. It has {listing(frame.columns, 20)}."
        )
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()]
        raise IcenpyError(f"data has several columns named {listing(repeated)}. Rename them.")
    if {"l", "u"} & {roles[0], *kept}:
        raise IcenpyError("The bounds are called l and u, as is a column of data. Rename that one.")
    if len(frame) == 0:
        raise IcenpyError("data has no rows.")
    return [name for name in kept if name != roles[0]]


def _named(subjects: pd.Index, where: Array) -> str:
    return f"{counted(int(where.sum()), 'subject')} ({listing(subjects[where], 10)})"


def _bounds(
    who: Array, times: Array, status: Array, subjects: pd.Index, reversals: str
) -> tuple[Array, Array, Array]:
    """Each subject's bounds, and whether its status goes back."""

    def extreme(ufunc: np.ufunc, start: float, rows: Array) -> Array:
        found = np.full(len(subjects), start)
        ufunc.at(found, who[rows], times[rows])
        return found

    positive, negative = status == 1, status == 0
    results = pd.DataFrame({"who": who, "time": times, "status": status}).dropna().drop_duplicates()
    if len(torn := results["who"][results.duplicated(["who", "time"])]):
        raise IcenpyError(
            "One time has both a positive and a negative result for "
            f"{_named(subjects, np.isin(range(len(subjects)), torn))}. Keep one of the two."
        )
    lower, upper = extreme(np.maximum, -np.inf, negative), extreme(np.minimum, np.inf, positive)
    back = lower > upper
    if reversals == "last":
        upper = extreme(np.minimum, np.inf, positive & (times > lower[who]))
    else:
        lower = extreme(np.maximum, -np.inf, negative & (times < upper[who]))
    unseen = np.isinf(lower) & np.isinf(upper)
    if not (times[positive | negative] < 0).any():
        # With an upper bound of 0, a lower bound of 0 would claim an exact time.
        lower[np.isinf(lower) & (upper > 0)] = 0
    lower[unseen] = upper[unseen] = np.nan
    return lower, upper, back


def _notes(lower: Array, upper: Array, subjects: pd.Index) -> list[str]:
    findings = {
        "No visit has a result for {}, so both bounds are missing.": np.isnan(lower),
        "The event had happened by time 0 for {}. A model of positive times refuses these: "
        "remove them if the study is of those free of the event at the origin.": upper <= 0,
        "The last negative visit lies before the origin for {}, so l is negative. If they were "
        "free of the event at the origin, set it to 0.": (lower < 0)
        & (lower > -np.inf)
        & (upper > 0),
    }
    return [text.format(_named(subjects, where)) for text, where in findings.items() if where.any()]


def _baseline(
    column: pd.Series, who: Array, order: Array, firsts: Array
) -> tuple[Any, Array, Array]:
    """Each subject's earliest value, whether it changes, and whether the first visit lacks it."""
    try:
        values = pd.factorize(column)[0]
    except TypeError:
        raise IcenpyError(
            f"{column.name} does not hold single values. Leave it out with covariates=."
        ) from None
    recorded = order[values[order] >= 0]
    earliest = recorded[np.flatnonzero(np.diff(who[recorded], prepend=-1))]
    rows = firsts.copy()
    rows[who[earliest]] = earliest
    differs = (values >= 0) & (values != values[rows][who])
    return column.array.take(rows), np.bincount(who, differs) > 0, rows != firsts
