"""Finding the table among the lines of a text file or a sheet."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.errors import IcenpyError, counted, listing
from icenpy.io.columns import MISSING, Parsed, count_distinct, is_value, read_columns
from icenpy.io.options import Cell, Line, Options
from icenpy.io.spelling import label

_SAMPLE_LINES = 200
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|mean|average|summe|gesamt|somme|totale|totaal|suma)\W*", re.I
)
_ROW_NAMES = ("", "Unnamed: 0")  # as R and pandas write them


def build_frame(lines: list[Line], options: Options) -> pd.DataFrame:
    """The table in some lines. ``options.sep`` is None for a sheet."""
    names, body = find_table(lines, options)
    cells = zip(*(line.cells for line in body), strict=False)
    columns = [np.array(column, object) for column in cells]
    return fill_table(names, columns, np.array([line.number for line in body]), body[-1], options)


def find_table(lines: list[Line], options: Options) -> tuple[list[str], list[Line]]:
    """The names of the columns, and the lines that are data."""
    skipped = set(options.skip_lines or ())
    if beyond := [number for number in skipped if number > lines[-1].number]:
        raise IcenpyError(f"skip_lines has {listing(beyond)}, but the file has fewer lines")
    lines = [Line(number, _trim(cells)) for number, cells in lines if number not in skipped]
    lines = [line for line in lines if line.cells.count("") < len(line.cells)]
    if not lines:
        raise IcenpyError("it is empty")
    names, body = _split_header(lines, options)
    if options.skip_lines is None:
        body = _without_footnotes(body, len(names), options)
    if not body:
        raise IcenpyError("it has column names but no rows of data")
    names = _fit_width(names, body, options)
    if options.skip_lines is None:
        _refuse_headings(names, body)
    return names, body


def fill_table(
    names: list[str], columns: Sequence[Parsed | Array], lines: Array, last: Line, options: Options
) -> pd.DataFrame:
    """The frame of some columns of cells, which stand on ``lines`` of the file."""
    frame = read_columns(_name_columns(names, columns, options), lines, options)
    if options.skip_lines is None:
        _refuse_totals(frame, last)
    return _index_by_row_names(frame)


def are_row_names(column: Parsed | Array) -> bool:
    """Whether each row has a cell of its own."""
    if isinstance(column, Parsed):
        return (
            not np.isnan(column.values).any()
            and count_distinct(column.values) == column.values.size
        )
    return len(set(column) - {""}) == len(column)


def _trim(cells: Sequence[Cell]) -> list[Cell]:
    return [
        cell
        if not isinstance(cell, str)
        else (cell if cell.isascii() else unicodedata.normalize("NFC", cell)).strip()
        for cell in cells
    ]


def _shown(line: Line) -> str:
    text = " | ".join(label(cell) for cell in line.cells if cell != "")
    return f"line {line.number} ({text[:57] + '...' if len(text) > 60 else text})"


def _filled(line: Line) -> int:
    return len(line.cells) - line.cells.count("")


def _split_header(lines: list[Line], options: Options) -> tuple[list[str], list[Line]]:
    if options.header_line is not None:
        found = [i for i, line in enumerate(lines) if line.number == options.header_line]
        if not found:
            raise IcenpyError(f"header_line={options.header_line}, but that line is empty")
        position = found[0]
    elif options.names is not None:
        return list(options.names), lines
    else:
        position = _find_header(lines[:_SAMPLE_LINES], options)
    names = options.names or [" ".join(label(cell).split()) for cell in lines[position].cells]
    return list(names), lines[position + 1 :]


def _find_header(lines: list[Line], options: Options) -> int:
    """The first line with a name for each column that is mostly filled, bar row names."""
    filled = Counter(j for line in lines for j, cell in enumerate(line.cells) if cell != "")
    wide = sum(_filled(line) > 1 for line in lines)
    dense = sorted(j for j, count in filled.items() if count > wide / 2)

    def names_all(line: Line, following: Line) -> bool:
        # R's write.table leaves out the cell above the row names.
        short = options.sep is not None and _filled(line) == len(line.cells) == len(dense) - 1 > 1
        short = short and any(map(is_value, following.cells))
        covers = all(j < len(line.cells) and line.cells[j] != "" for j in dense[1:])
        return short or (covers and _filled(line) >= min(len(dense), 2))

    pairs = pairwise([*lines, lines[-1]])
    position = next((i for i, pair in enumerate(pairs) if names_all(*pair)), 0)
    header = lines[position]
    if any(map(is_value, header.cells)):
        guess = next((line for line in lines[:position][::-1] if _filled(line) > 1), header)
        raise IcenpyError(
            f"no line names every column: {_shown(header)} holds numbers or dates. Say which "
            f"line has the names, as in header_line={guess.number}, or if none has, give "
            'names=["l", "u", ...]'
        )
    if tabular := [line for line in lines[:position] if _filled(line) > 1]:
        options.notes.append(
            f"The column names are taken from line {header.number}, which leaves out "
            f"{listing(map(_shown, tabular), 3)}. "
            f"Give header_line={header.number} if that is right."
        )
    return position


def _without_footnotes(body: list[Line], width: int, options: Options) -> list[Line]:
    """Leave out the last lines if each is one remark, in the first column."""
    end = len(body)
    full = (line.cells[0] for line in body[:_SAMPLE_LINES] if _filled(line) > 1)
    like_data = set(map(_without_digits, full))
    while end and width > 1 and _filled(body[end - 1]) == 1:
        first = body[end - 1].cells[0]
        remark = " " in str(first) or str(first).startswith(("#", "*"))
        if is_value(first) or not remark or _without_digits(first) in like_data:
            break
        end -= 1
    if end < len(body):
        options.notes.append(
            f"Left out as a footnote: {listing(map(_shown, body[end:]), 3)}. "
            "Give skip_lines= to say which lines are not data."
        )
    return body[:end]


def _without_digits(cell: Cell) -> str:
    """What "Patient 7" and "Patient 50" have in common."""
    return re.sub(r"\d+", "0", str(cell))


def _fit_width(names: list[str], body: list[Line], options: Options) -> list[str]:
    """The names of the columns that every line has. A line of another width is refused."""
    sep, widths = options.sep, {len(line.cells) for line in body}
    if sep is not None and widths == {len(names) + 1} and any(line.cells[-1] for line in body):
        # With commas, the extra cell could as well be the half of a decimal number.
        firsts = [line.cells[0] for line in body]
        split = sep == "," and all(
            any(str(cell).isdigit() for cell in line.cells[2:]) for line in body
        )
        if len(set(firsts)) == len(firsts) and not split:
            options.notes.append(
                "The header is one name short, so the first column is taken as row names, as in "
                "R. If another name is missing, add it to the file."
            )
            return ["", *names]
    width = len(names)
    while width > min(widths) and names[width - 1] == "":
        width -= 1
    for line in body:
        if len(line.cells) < width or any(cell != "" for cell in line.cells[width:]):
            cause = "Correct the line"
            if sep is not None:
                cause = f"The separator is taken to be {sep!r}: give sep= if it is another"
                cause += ", or quote a cell that holds it, or correct the line"
            raise IcenpyError(
                f"{_shown(line)} has {counted(len(line.cells), 'cell')}, but the header has "
                f"{width}. {cause}, or leave it out with skip_lines=[{line.number}]"
            )
    return names[:width]


def _not_data(line: Line, what: str) -> IcenpyError:
    return IcenpyError(
        f"{_shown(line)} looks like {what}. Leave it out with skip_lines=[{line.number}], "
        "or keep it as data with skip_lines=[]"
    )


def _refuse_headings(names: list[str], body: list[Line]) -> None:
    first, later = body[0], body[1:_SAMPLE_LINES]
    if later and not any(map(is_value, first.cells)):
        for j, cell in enumerate(first.cells[: len(names)]):
            below = [line.cells[j] for line in later if line.cells[j] not in MISSING]
            if cell not in MISSING and below and all(map(is_value, below)):
                what = "units or a second row of names (if it is the header, give header_line=)"
                raise _not_data(first, what)
    for line in body:
        if len(names) > 1 and line.cells[: len(names)] == names:
            raise _not_data(line, "the header again")


def _refuse_totals(frame: pd.DataFrame, last: Line) -> None:
    first = next(cell for cell in last.cells if cell != "")
    if _SUMMARY.fullmatch(str(first)) and not (frame[:-1].astype(object) == first).any(axis=None):
        raise _not_data(last, "totals")
    if sum(_ends_in_sum(x.to_numpy()) for _, x in frame.items() if x.dtype.kind in "if") >= 2:
        raise _not_data(last, "totals")


def _ends_in_sum(numbers: Array) -> bool:
    above = numbers[:-1]
    with np.errstate(all="ignore"):
        total = above.sum(dtype=float, where=np.isfinite(above))
        if not (np.isfinite(total) and total and np.isclose(total, numbers[-1], rtol=1e-6, atol=0)):
            return False
    return bool(np.count_nonzero(above[np.isfinite(above)]) > 3)


def _name_columns(
    names: list[str], cells: Sequence[Parsed | Array], options: Options
) -> dict[str, Parsed | Array]:
    """Each column by its name, which is empty for row names."""
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise IcenpyError(
            f"several columns are named {listing(map(repr, repeated))}. Rename them; or give "
            "header_line= if the names are on another line, and names= as well to replace them"
        )
    columns = {}
    for j, (name, column) in enumerate(zip(names, cells, strict=False)):
        if j == 0 and name in _ROW_NAMES and are_row_names(column):
            columns[""] = column
        elif name:
            columns[name] = column
        elif not (column.empty if isinstance(column, Parsed) else (column == "").all()):
            name = f"V{j + 1}"
            while name in names:
                name += "_"
            options.notes.append(f"Column {j + 1} has no name, and is called {name}.")
            columns[name] = column
    return columns


def _index_by_row_names(frame: pd.DataFrame) -> pd.DataFrame:
    if "" not in frame:
        return frame
    names = frame.pop("")
    numbered = names.dtype.kind in "if" and names[0] in (0, 1)
    counting = numbered and (names == names[0] + np.arange(len(names))).all()
    return frame if counting else frame.set_axis(pd.Index(names).rename(None))
