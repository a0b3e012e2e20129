"""An Excel sheet becomes lines of cells.

pandas would turn an error such as #DIV/0! into a missing value, which as a bound means
censoring, so the cells come straight from openpyxl and xlrd.
"""

import io
import warnings
from collections.abc import Iterable, Mapping
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from icenpy.errors import IcenpyError
from icenpy.io.grid import build_frame
from icenpy.io.options import Cell, Line, Options, choose_table, import_extra

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Each merged range is its first row, the row after its last, and its first column, from 0.
_Sheet = tuple[list[list[Any]], list[tuple[int, int, int]]]


def is_workbook(path: Path) -> bool:
    """Whether a file begins as a workbook does."""
    with path.open("rb") as file:
        return file.read(4) in (_XLSX, _XLS)


def read_workbook(path: Path, options: Options) -> pd.DataFrame:
    """The table on one sheet."""
    content = path.read_bytes()
    rows, merged = (_xlsx if content.startswith(_XLSX) else _xls)(content, options)
    for first, end, column in merged:
        for row in rows[first + 1 : end]:
            row[column] = rows[first][column]
    lines = [Line(number, [_cell(value) for value in row]) for number, row in enumerate(rows, 1)]
    return build_frame(lines, options)


def _choose_sheet(sheets: Mapping[str, Iterable[Any]], options: Options) -> str:
    """The sheet that is asked for, or the only one with a table rather than notes."""
    widths = {
        name: [sum(value not in (None, "") for value in row) for row in rows]
        for name, rows in sheets.items()
    }
    used = [name for name in widths if any(widths[name])]
    tables = [name for name in used if sum(width > 1 for width in widths[name]) > 1]
    if options.table is None and len(used) > len(tables) == 1:
        options.notes.append(
            f"The sheet {tables[0]!r} is read, as the others hold no table. "
            f"Give table={tables[0]!r} if that is right."
        )
        return tables[0]
    return choose_table(used, options.table, "sheet")


def _xlsx(content: bytes, options: Options) -> _Sheet:
    openpyxl = import_extra("openpyxl", "excel")

    def load(results: bool) -> Any:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose in saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            return openpyxl.load_workbook(io.BytesIO(content), data_only=results)

    book = load(results=False)
    sheet = book[_choose_sheet({one.title: one.values for one in book.worksheets}, options)]
    if formulas := [cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]:
        sheet = load(results=True)[sheet.title]
        for cell in (sheet[formula.coordinate] for formula in formulas):
            if cell.value is None and cell.data_type == "n":
                raise IcenpyError(
                    f"cell {cell.coordinate} has a formula with no stored result. "
                    "Open the file in a spreadsheet program and save it again"
                )
    merged = [(one.min_row - 1, one.max_row, one.min_col - 1) for one in sheet.merged_cells.ranges]
    return [list(row) for row in sheet.values], merged


def _xls(content: bytes, options: Options) -> _Sheet:
    xlrd = import_extra("xlrd", "excel")
    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    sheets = {one.name: map(one.row_values, range(one.nrows)) for one in book.sheets()}
    sheet = book.sheet_by_name(_choose_sheet(sheets, options))

    def date_or_duration(days: float) -> datetime | timedelta:
        return timedelta(days) if days < 1 else xlrd.xldate_as_datetime(days, book.datemode)

    convert = {
        xlrd.XL_CELL_DATE: date_or_duration,
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }
    rows = [
        [convert[cell.ctype](cell.value) if cell.ctype in convert else cell.value for cell in row]
        for row in sheet.get_rows()
    ]
    return rows, [(first, end, column) for first, end, column, _ in sheet.merged_cells]


def _cell(value: Any) -> Cell:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, time):
        return datetime.combine(date.min, value) - datetime.min
    if isinstance(value, date) and not isinstance(value, datetime):
        return datetime.combine(value, time())
    return value
