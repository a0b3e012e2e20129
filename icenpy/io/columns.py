"""Columns of cells become numbers, dates, logical values or text."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.errors import IcenpyError, listing
from icenpy.io.dates import day_orders, is_date, to_date
from icenpy.io.numbers import all_numbers, decimal_marks, is_number, to_numbers
from icenpy.io.options import Cell, Options
from icenpy.io.spelling import censoring_advice, digit_dates_message, label

MISSING = frozenset(("", "NA", ".", "NaN", "nan", "N/A", "n/a", "#N/A", "<NA>", "NULL", "#NULL!"))
_OPEN_ENDS = ("inf", "+inf", "-inf")
_LARGEST_EXACT_INTEGER = 2**53
_MOST_LEVELS = 50
_DATE_NAME = re.compile(r"(?<![a-z])(date|datum|fecha|dob)", re.I)
_ANY_SERIAL, _RECENT_SERIAL = (7_306, 54_789), (36_526, 49_310)  # 1920-2050 and 2000-2035


@dataclass(frozen=True)
class _Column:
    """Each distinct cell is read once."""

    name: str
    codes: Array  # positions in cells; -1 is missing
    cells: list[Cell]

    @property
    def texts(self) -> list[str]:
        return [cell for cell in self.cells if isinstance(cell, str)]

    def expand(self, values: Sequence[Any], missing: Any, dtype: Any) -> Array:
        return np.array([*values, missing], dtype=dtype)[self.codes]


def is_value(cell: Cell) -> bool:
    """Whether a cell is a number, a date or a duration."""
    return not isinstance(cell, str) or is_number(cell) or is_date(cell)


def read_columns(
    cells: Mapping[str, Sequence[Cell]], lines: Sequence[int], options: Options
) -> pd.DataFrame:
    """A frame from each column's cells, which stand on ``lines`` of the file."""
    as_typed = options.text or ()
    if absent := [repr(name) for name in as_typed if name not in cells]:
        raise IcenpyError(
            f"text= names {listing(absent)}, but the columns are {listing(cells, 20)}"
        )
    extra = options.na_values or ()
    missing = MISSING | {*extra, *map(label, extra)}
    columns = {
        name: _factorize(name, column, frozenset([""]) if name in as_typed else missing)
        for name, column in cells.items()
    }
    kinds = {
        name: "text" if name in as_typed else _kind(column, lines, options)
        for name, column in columns.items()
    }

    def texts(kind: str) -> dict[str, list[str]]:
        return {name: columns[name].texts for name in columns if kinds[name] == kind}

    marks = decimal_marks(texts("numbers"), options)
    orders = day_orders(texts("dates"), options)
    frame: dict[str, Any] = {}
    for name, column in columns.items():
        if kinds[name] == "numbers":
            frame[name] = _numbers(column, marks[name], options)
        elif kinds[name] == "dates":
            dates = [to_date(c, orders[name]) if isinstance(c, str) else c for c in column.cells]
            frame[name] = column.expand(dates, None, "datetime64[us]")
        elif kinds[name] == "durations":
            frame[name] = column.expand(column.cells, None, "timedelta64[us]")
        elif kinds[name] == "logical":
            flags = column.expand([text[0] in "Tt" for text in column.texts], None, object)
            frame[name] = pd.Series(flags, dtype="boolean" if column.codes.min() < 0 else bool)
        else:
            frame[name] = _text(column)
    return pd.DataFrame(frame)


def _factorize(name: str, cells: Sequence[Cell], missing: frozenset[Any]) -> _Column:
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    kept = np.array([cell not in missing for cell in distinct])
    return _Column(name, np.where(kept, kept.cumsum() - 1, -1)[codes], distinct[kept].tolist())


def _kind(column: _Column, lines: Sequence[int], options: Options) -> str:
    """What all of a column's cells are. If only most are numbers or dates, the user is told."""
    cells, mark = column.cells, options.decimal
    if len(texts := column.texts) == len(cells) and all_numbers(texts, mark or "."):
        return "numbers"
    numbers = [is_number(c, mark) if isinstance(c, str) else isinstance(c, Real) for c in cells]
    if all(numbers):
        return "numbers"
    if all(isinstance(cell, timedelta) for cell in cells):
        return "durations"
    words = {str(cell).upper() for cell in cells}
    if words <= {"TRUE", "FALSE"} or set(cells) == {"T", "F"}:
        return "logical"
    dates = [
        is_date(c) or c.lower() in _OPEN_ENDS if isinstance(c, str) else isinstance(c, datetime)
        for c in cells
    ]
    if all(dates):
        return "dates"
    if mark and all(is_number(c) if isinstance(c, str) else isinstance(c, Real) for c in cells):
        raise IcenpyError(
            f"{cells[numbers.index(False)]!r} in column {column.name!r} is not a number with "
            f"decimal={mark!r}. Correct that, or keep it as text with text=[{column.name!r}]"
        )
    for kind, fits in (("numbers", numbers), ("dates", dates)):
        # A word such as "none" may fill most rows of a column of bounds.
        common = column.expand(fits, False, bool).sum() >= np.count_nonzero(column.codes >= 0) / 2
        if common or np.mean(fits) > 0.5:
            options.notes.append(_stray_note(column, kind, fits, lines))
            return "text"
    if len(cells) <= _MOST_LEVELS:
        _note_alike(column, options)
    return "text"


def _note_alike(column: _Column, options: Options) -> None:
    keys = [unicodedata.normalize("NFKC", str(c)).casefold().rstrip(".") for c in column.cells]
    if alike := [repr(c) for c, key in zip(column.cells, keys, strict=True) if keys.count(key) > 1]:
        options.notes.append(
            f"Column {column.name!r} has {listing(alike)}, which look alike but would be separate "
            f"levels. Spell them in one way, or give text=[{column.name!r}] if they differ."
        )


def _stray_note(column: _Column, kind: str, fits: list[bool], lines: Sequence[int]) -> str:
    strays = np.flatnonzero(np.logical_not(fits))
    rows = [int(np.argmax(column.codes == code)) for code in strays[:3]]
    shown = [f"{label(column.cells[column.codes[row]])!r} on line {lines[row]}" for row in rows]
    more = f" and {strays.size - 3:,} more" if strays.size > 3 else ""
    note = (
        f"Column {column.name!r} is mostly {kind}, but stays text because of {', '.join(shown)}"
        f"{more}."
    )
    if advice := censoring_advice((label(column.cells[code]) for code in strays), column.name):
        return f"{note} Give text=[{column.name!r}] to keep it so without this warning. {advice}"
    return (
        f"{note} Correct that; or give na_values=[{label(column.cells[strays[0]])!r}] if it "
        f"means a missing value, or text=[{column.name!r}] if the column is text."
    )


def _numbers(column: _Column, mark: str, options: Options) -> Array:
    texts = column.texts
    read = iter(to_numbers(texts, mark))
    distinct = np.array([next(read) if isinstance(c, str) else c for c in column.cells], float)
    if any(
        len(text) > 15 and text.isdigit() and int(text) >= _LARGEST_EXACT_INTEGER for text in texts
    ):
        return _text(column)  # As floats, two long identifiers could become one.
    if any(text[0] == "0" and text.isdigit() and text != "0" for text in texts):
        whole = [text for text in texts if text.isdigit()]
        if len(set(map(int, whole))) < len(whole):
            options.notes.append(
                f"Column {column.name!r} has values that differ only in leading zeros, and are "
                f"read as one number. If they are identifiers, give text=[{column.name!r}]."
            )
    codes: list[Any] = [code for code in options.na_values or () if isinstance(code, Real)]
    distinct[np.isin(distinct, codes)] = np.nan
    _note_serial_dates(column.name, distinct[np.isfinite(distinct)], options)
    if note := digit_dates_message(f"Column {column.name!r}", distinct):
        options.notes.append(note)
    values = column.expand(distinct.tolist(), np.nan, float)
    exact = (np.abs(values) < _LARGEST_EXACT_INTEGER).all()
    return values.astype(np.int64) if exact and (values % 1 == 0).all() else values


def _note_serial_dates(name: str, values: Array, options: Options) -> None:
    """A spreadsheet's date that has lost its format is a count of days, like any time."""
    low, high = _ANY_SERIAL if _DATE_NAME.search(name) else _RECENT_SERIAL
    if values.size > 2 and low <= values.min() and values.max() <= high:
        options.notes.append(
            f"Column {name!r} is read as numbers, but they look like a spreadsheet's dates "
            f"({values[0]:g}, say). If they are, convert them with "
            'pandas.to_datetime(column, unit="D", origin="1899-12-30").'
        )


def _text(column: _Column) -> Array:
    # A no-break space looks like a space, and would make a second level.
    return column.expand([label(c).replace("\xa0", " ") for c in column.cells], np.nan, object)
