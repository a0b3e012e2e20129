"""A long text file is parsed by pandas, a block of lines at a time.

The rules stay those of a short file. A survey finds the lines that they could object to, and only
those are split in Python. A column is taken from pandas as numbers if its spelling can hold no
surprise, and as text, for the usual scrutiny, if it can.
"""

import io
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.io.columns import Parsed, count_distinct, missing_spellings
from icenpy.io.grid import are_row_names, fill_table, find_table
from icenpy.io.numbers import all_numbers, is_number, shown_mark, to_numbers
from icenpy.io.options import Irregular, Line, Options
from icenpy.io.spelling import LARGEST_EXACT_INTEGER

HEAD_LINES = 1_000  # The header, and each column's kind and decimal mark, are judged on these.
_TAIL_LINES = 10  # for footnotes and totals
_PADDED = 255  # the length noted for a cell that may have spaces around it
_NEWLINE, _QUOTE, _SPACE = b'\n" '
_NUMBER_STARTS = b"-./0123456789"  # consecutive in ASCII
# Before 3.1, pandas' quick parser can miss the last digit of a long number or a tiny one.
_ALWAYS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT_LENGTH, _SMALLEST_EXACT = 15, 1e-8


class _Layout(NamedTuple):
    """Of some lines. A regular one has the usual number of cells."""

    regular: Array  # (lines,)
    plain: Array  # (lines,): regular, with a cell that begins as a number does
    lengths: Array  # (cells, regular lines), without quotes


@dataclass(frozen=True)
class _Body:
    """The rows of data in a file."""

    blocks: Callable[[], Iterable[bytes]]
    kept: list[Array]  # for each block, which lines are data
    lengths: Array  # (cells, rows)
    sep: str

    def parse(
        self, numeric: Collection[int], textual: Collection[int], mark: str, missing: list[str]
    ) -> dict[int, Array]:
        """Some columns. One that turns out not to be all numbers is left out."""
        size = self.lengths.shape[1]
        columns = {j: np.empty(size, np.int64) for j in numeric}
        columns |= {j: np.empty(size, object) for j in textual}
        exact = _ALWAYS_EXACT or all(self.lengths[j].max() <= _EXACT_LENGTH for j in numeric)
        precision: dict[str, Any] = {} if exact else {"float_precision": "round_trip"}
        end = 0
        for block, kept in zip(self.blocks(), self.kept, strict=True):
            if not (kept.any() and columns):
                continue
            if not kept.all():
                block = b"".join(np.array(block.splitlines(keepends=True), object)[kept])
            part = pd.read_csv(
                io.BytesIO(block),
                sep=self.sep,
                header=None,
                usecols=list(columns),
                dtype=dict.fromkeys(textual, object),
                decimal=mark,
                na_values=dict.fromkeys(numeric, missing),
                keep_default_na=False,
                skip_blank_lines=False,
                low_memory=False,
                **precision,
            )
            start, end = end, end + int(np.count_nonzero(kept))
            for j, found in part.items():
                if j in numeric and found.dtype.kind not in "if":
                    del columns[j]
                    continue
                if found.dtype.kind == "f":
                    columns[j] = columns[j].astype(float, copy=False)
                columns[j][start:end] = found.to_numpy()
        return columns


def read_blocks(
    blocks: Callable[[], Iterable[bytes]],
    split: Callable[[str], Iterator[Line]],
    options: Options,
) -> pd.DataFrame:
    """The table in some blocks of whole lines in UTF-8, or else `Irregular`."""
    sep = options.sep or ","
    layouts, notable = _survey(blocks(), split, sep, options)
    names, sample = find_table(notable, options)

    regular = np.concatenate([layout.regular for layout in layouts])
    kept = np.ones_like(regular)
    kept[[line.number - 1 for line in notable]] = False
    kept[[line.number - 1 for line in sample]] = True
    kept[: sample[0].number - 1] = False
    lengths = np.concatenate([layout.lengths for layout in layouts], axis=1)
    lengths = lengths.compress(kept[regular], axis=1)
    ends = np.cumsum([layout.regular.size for layout in layouts])
    del layouts
    if (
        (kept & ~regular).any()
        or lengths[len(names) :].any()
        or kept[sample[-1].number :].any()  # Footnotes fill the whole tail.
        or any(name and name.encode()[0] in _NUMBER_STARTS for name in names)  # a hidden header
    ):
        raise Irregular
    body = _Body(blocks, np.split(kept, ends[:-1]), lengths, sep)
    columns = _read_columns(body, names, sample, options)
    # A header that is one name short was taken to stand above row names, from the sample alone.
    if names[0] == "" and lengths[0].any() and not are_row_names(columns[0]):
        raise Irregular
    return fill_table(names, columns, np.flatnonzero(kept) + 1, sample[-1], options)


def _survey(
    blocks: Iterable[bytes], split: Callable[[str], Iterator[Line]], sep: str, options: Options
) -> tuple[list[_Layout], list[Line]]:
    """Each block's layout, and the lines that need a close look, split into cells."""
    layouts: list[_Layout] = []
    lines: list[Line] = []
    skipped = np.array(options.skip_lines or (), int) - 1
    before, width = 0, None
    for block in blocks:
        layout, starts = _lay_out(block, sep, width)
        width = len(layout.lengths)
        notable = ~layout.plain
        notable[skipped[(skipped >= before) & (skipped < before + notable.size)] - before] = True
        if not layouts:
            head_end = (options.header_line or 0) + HEAD_LINES
            if np.count_nonzero(~notable[head_end - HEAD_LINES : head_end]) < HEAD_LINES / 2:
                raise Irregular
            notable[:head_end] = True
        notable[-_TAIL_LINES:] = True
        chosen = np.flatnonzero(notable).tolist()
        text = b"".join(block[starts[i] : starts[i + 1]] for i in chosen).decode()
        found = zip(chosen, split(text), strict=False)
        lines += [Line(before + i + 1, line.cells) for i, line in found]
        layouts.append(layout)
        before += notable.size
    return layouts, lines


def _lay_out(block: bytes, sep: str, width: int | None) -> tuple[_Layout, Array]:
    """A block's layout, and where each of its lines starts."""
    chars = np.frombuffer(block, np.uint8)
    ends = _cell_ends(block, ord(sep))
    starts = np.concatenate([[0], ends[:-1] + 1])
    last_cells = np.flatnonzero(chars[ends] == _NEWLINE)
    line_starts = np.concatenate([[0], ends[last_cells] + 1])
    counts = np.diff(last_cells, prepend=-1)
    width = width or int(np.bincount(counts).argmax())
    regular = counts == width
    if not regular.all():
        in_regular = np.repeat(regular, counts)
        starts = starts[in_regular]
        ends = ends[in_regular]
    # Between spaces, a run of them or a tab is one separator, and a backslash escapes a quote.
    if sep == " " and (b"\t" in block or b'\\"' in block or (starts == ends).any()):
        raise Irregular
    if b'"' in block:
        quoted = chars[starts] == _QUOTE
        starts += quoted
        ends -= quoted
    lengths = np.minimum(ends - starts, _PADDED).astype(np.uint8)
    first = chars[starts]
    # As signed bytes, those of other alphabets' spaces are below ASCII's too.
    edges = np.minimum(first.view(np.int8), chars[ends - 1].view(np.int8))
    lengths[(edges <= _SPACE) & (lengths > 0)] = _PADDED

    def by_column(cells: Array) -> Array:
        return np.ascontiguousarray(cells.reshape(-1, width).T)

    plain = regular.copy()
    plain[regular] = by_column(first - _NUMBER_STARTS[0] < len(_NUMBER_STARTS)).any(axis=0)
    return _Layout(regular, plain, by_column(lengths)), line_starts


def _cell_ends(block: bytes, sep: int) -> Array:
    """The positions of the separators and line ends that are outside quotes."""
    chars = np.frombuffer(block, np.uint8)
    is_end = (chars == sep) | (chars == _NEWLINE)
    if b'"' not in block:
        return np.flatnonzero(is_end)
    is_special = is_end | (chars == _QUOTE)
    special = np.flatnonzero(is_special)
    found = chars[special]
    is_quote = found == _QUOTE
    inside = np.logical_xor.accumulate(is_quote)
    quotes = special[is_quote]
    # Counting quotes is right only if they stand at the ends of cells, or doubled within them.
    if (inside & (found == _NEWLINE)).any() or not (
        is_special[quotes[::2] - 1].all() and is_special[quotes[1::2] + 1].all()
    ):
        raise Irregular
    return special[~(inside | is_quote)]


def _read_columns(
    body: _Body, names: list[str], sample: list[Line], options: Options
) -> list[Parsed | Array]:
    """Each column as numbers, or else as an array of its cells."""
    missing = missing_spellings(options)
    padded = body.lengths.max(axis=1) == _PADDED
    head = [line.cells for line in sample[: HEAD_LINES // 2]]
    texts = {
        j: list(dict.fromkeys(str(cells[j]) for cells in head if cells[j] not in missing))
        for j, name in enumerate(names)
        if name not in (options.text or ()) and not padded[j]
    }
    mark, numeric = _numeric_columns(texts, body.sep, options.decimal)
    # pandas would take a numeric spelling of a missing value to cover all spellings of the number.
    spellings = [text for text in missing if isinstance(text, str)]
    words = [text for text in spellings if not is_number(text)]
    codes = [text for text in spellings if is_number(text, mark)]
    found = body.parse(numeric, set(range(len(names))) - numeric, mark, words)

    columns: dict[int, Parsed | Array] = {}
    for j, values in found.items():
        if j not in numeric:
            columns[j] = values
        elif _holds_no_surprise(values, body.lengths[j], mark in "".join(texts[j])):
            for text, code in zip(codes, to_numbers(codes, mark), strict=True):
                values = np.where((values == code) & (body.lengths[j] == len(text)), np.nan, values)
            columns[j] = Parsed(values, texts[j], mark, empty=not body.lengths[j].any())
    if again := numeric - set(columns):
        columns |= body.parse((), again, mark, words)
    for j, column in columns.items():
        if not isinstance(column, Parsed) and padded[j]:
            column[:] = [cell.strip() for cell in column]
    return [columns[j] for j in range(len(names))]


def _numeric_columns(
    texts: dict[int, list[str]], sep: str, decimal: str | None
) -> tuple[str, set[int]]:
    """The decimal mark to parse with, and the columns whose first cells are numbers with it."""
    shown = {j: shown_mark(cells) for j, cells in texts.items()}
    mark = decimal or ("," if "," in shown.values() and "." not in shown.values() else ".")
    if mark == sep:
        return ".", set()
    # Unless the mark is settled, the meaning of 1.234 can turn on any later cell of its column.
    settled = decimal or mark in shown.values() or sep in ", "
    return mark, {
        j
        for j, cells in texts.items()
        if all_numbers(cells, mark) and (settled or mark not in "".join(cells))
    }


def _holds_no_surprise(values: Array, lengths: Array, has_mark: bool) -> bool:
    """Whether each number is exact and is spelled in one way, as the first ones promise."""
    finite = np.isfinite(values)
    if not finite.all():
        values = values[finite]
        lengths = lengths[finite]
    if not values.size:
        return True
    if max(float(values.max()), -float(values.min())) >= LARGEST_EXACT_INTEGER:
        return False
    if not _ALWAYS_EXACT and ((values != 0) & (np.abs(values) < _SMALLEST_EXACT)).any():
        return False
    if values.dtype.kind == "f" and not has_mark:
        digits = 1 + np.searchsorted(10.0 ** np.arange(1, 16), np.abs(values), side="right")
        return bool((lengths == digits + (values < 0)).all())
    distinct = count_distinct(values)
    if distinct == values.size:
        return True
    # A hash of each value and its length. 007 and 7, or 1.10 and 1.1, make two of one value.
    spellings = values.view(np.uint64) + lengths * np.uint64(0x9E3779B97F4A7C15)
    return count_distinct(spellings) == distinct
