"""The status and the time of each visit, as numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.arguments import check_choice
from icenpy.errors import IcenpyError, listing, warn
from icenpy.formula import values as v
from icenpy.formula.evaluate import about
from icenpy.formula.frames import refuse_rows
from icenpy.formula.operators import binary
from icenpy.formula.times import digit_dates_message

_DAYS = {"days": 1, "hours": 1 / 24, "weeks": 7, "months": 365.25 / 12, "years": 365.25}
_WORDS: dict[str, bool | None] = {
    **dict.fromkeys(("1", "true", "t", "yes", "y", "positive", "pos"), True),
    **dict.fromkeys(("0", "false", "f", "no", "n", "negative", "neg"), False),
    **dict.fromkeys(("", "na"), None),
}


def read_status(column: pd.Series, codes: Mapping[Any, bool | None] | None) -> Array:
    """1 where the event had happened, 0 where it had not, and NaN where it is not known."""
    positions, values = pd.factorize(column)
    keys = [v.label(value).strip() for value in values.tolist()]
    if codes is None:
        meanings, keys = _WORDS, [key.lower() for key in keys]
    elif isinstance(codes, Mapping) and all(one in (True, False, None) for one in codes.values()):
        meanings = {v.label(key).strip(): meaning for key, meaning in codes.items()}
    else:
        raise IcenpyError("codes must be a dict that maps each status to True, False or None.")
    if unknown := [
        repr(x) for x, key in zip(values.tolist(), keys, strict=True) if key not in meanings
    ]:
        raise IcenpyError(
            f"{column.name} has {listing(unknown)}, whose meaning is not known. Give codes=, a "
            "dict that maps each of its values to True (the event had happened), False (it had "
            "not) or None (no result)."
        )
    return np.array([*(meanings[key] for key in keys), None], dtype=float)[positions]


def read_times(
    frame: pd.DataFrame, time: str, origin: Any, unit: str | None, who: Array, subjects: pd.Index
) -> Array:
    """Each visit's time since the origin. ``who`` is its position in ``subjects``."""
    times: v.Value = _times(frame[time], time)
    if isinstance(times, np.ndarray) and (note := digit_dates_message(time, times)):
        warn(note)
    mend = "Give the time of the visit, or remove it."
    refuse_rows(frame.index, np.isinf(v.raw(times)), f"{time} is infinite", mend)
    if isinstance(origin, str) and origin == "first_visit" and origin not in frame.columns:
        times = binary("-", times, v.take(times, _earliest(v.raw(times), who)))
    elif origin is not None:
        times = binary("-", times, _origins(frame, time, times, origin, who, subjects))
    elif v.holds_dates(times):
        raise IcenpyError(
            f"{time} holds dates. Say when each subject's time starts with origin=: a column "
            'such as the date of birth or enrolment, one date for all, or "first_visit".'
        )
    if isinstance(times, v.Timed):
        return times.values / _DAYS[check_choice("unit", unit or "days", _DAYS)]
    if unit is not None:
        raise IcenpyError(
            f"unit= is for dates and durations, but {time} holds plain numbers, whose own unit "
            "is not known. Remove unit=, and divide the column to change its scale."
        )
    return v.numbers(times)


def _times(column: pd.Series, name: str) -> Array | v.Timed:
    with about(f"{name} as a time"):
        value = v.from_series(column)
        if isinstance(value, v.Factor) and v.holds_dates(value):
            try:
                value = v.from_series(pd.to_datetime(column.astype(object), format="ISO8601"))
            except ValueError:
                raise IcenpyError(
                    "its dates are text, and not all like 2024-01-31. Read the file with "
                    "read_data, or convert them with pandas.to_datetime and its format="
                ) from None
        return value if isinstance(value, v.Timed) else v.numbers(value)


def _earliest(values: Array, who: Array) -> Array:
    """For each visit, the row that has its subject's least value."""
    order = np.lexsort((values, who))
    return order[np.flatnonzero(np.diff(who[order], prepend=-1))][who]


def _origins(
    frame: pd.DataFrame, time: str, times: v.Value, origin: Any, who: Array, subjects: pd.Index
) -> v.Value:
    """The origin of each visit. It is enough that one of a subject's rows gives it."""
    named = isinstance(origin, str)
    if named and origin in frame.columns:
        column = frame[origin]
    elif pd.api.types.is_scalar(origin) and not (named and not origin[:1].isdigit()):
        column = pd.Series([origin]).repeat(len(frame))
    else:
        raise IcenpyError(
            f'origin must be a column, one date or number, or "first_visit"; got {origin!r}. '
            f"The columns are {listing(frame.columns, 20)}."
        )
    given = _times(column, "origin")
    starts = v.take(given, _earliest(v.raw(given), who))
    for wrong, problem in (
        (~np.isfinite(v.raw(starts)), "missing"),
        (v.raw(given) > v.raw(starts), "not the same at every visit"),
    ):
        if wrong.any():
            raise IcenpyError(
                f"The origin is {problem} for the subjects "
                f"{listing(subjects[np.unique(who[wrong])], 10)}. Give each subject one origin."
            )
    kinds = _kind(times, frame[time]), _kind(starts, column)
    if kinds[0] != kinds[1]:
        raise IcenpyError(
            f"{time} holds {kinds[0]}, but the origin holds {kinds[1]}. Make them of one kind."
        )
    return starts


def _kind(value: v.Value, column: pd.Series) -> str:
    if not isinstance(value, v.Timed):
        return "plain numbers"
    zoned = " with a time zone" if isinstance(column.dtype, pd.DatetimeTZDtype) else ""
    return f"dates{zoned}" if value.dates else "durations"
