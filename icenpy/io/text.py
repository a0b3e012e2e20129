"""A delimited text file becomes lines of cells: its encoding and separator are found here."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from icenpy.errors import IcenpyError, listing
from icenpy.io.bulk import HEAD_LINES, read_blocks
from icenpy.io.grid import build_frame
from icenpy.io.options import Irregular, Line, Options

COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The earlier wins a tie: commas also occur within names and numbers.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 200
_BLOCK_SIZE = 2**20  # A shorter file is read line by line.
_STATED_SEPARATOR = re.compile(r'\A"?sep=(.)"?[ \t]*(?=\n)')  # Excel's convention
_QUOTED = re.compile(r'"[^"]*"')


def read_text(path: Path, options: Options) -> pd.DataFrame:
    """The table in a CSV, TSV or space-separated file."""
    with _open(path) as file:
        start = file.read(_BLOCK_SIZE)
    for encoding in _encodings(start, options) if len(start) == _BLOCK_SIZE else ():
        try:
            return _read_long(path, encoding, options)
        except UnicodeError:
            options.notes.clear()
        except Irregular:
            options.notes.clear()
            break
    with _open(path) as file:
        text = _clean(_decode(file.read(), options))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise IcenpyError(
            f"line {line} has a NUL character, so the file is damaged or is not text. "
            "Remove that, or export the table again"
        )
    sep = _separator(text, options)
    return build_frame(
        list(_split(_STATED_SEPARATOR.sub("", text), sep)), replace(options, sep=sep)
    )


def _read_long(path: Path, encoding: str, options: Options) -> pd.DataFrame:
    # In these a line ends at the byte of a newline, and ASCII needs no decoding.
    bytewise = codecs.lookup(encoding).name in ("utf-8", "cp1252", "iso8859-1")

    def pieces() -> Iterator[Any]:
        raw = _open(path)
        with raw if bytewise else io.TextIOWrapper(raw, encoding, newline="\n") as file:
            piece = file.read(_BLOCK_SIZE)
            piece += piece[:0].join(islice(file, HEAD_LINES))
            while piece:
                yield piece
                piece = file.read(2 * _BLOCK_SIZE) + file.readline()

    def decoded(piece: Any) -> str:
        return piece.decode(encoding) if bytewise else piece

    def blocks() -> Iterator[bytes]:
        for i, piece in enumerate(pieces()):
            if not (i and bytewise and _is_clean(piece)):
                text = _clean(decoded(piece))
                if "\0" in text:
                    raise Irregular
                piece = (text if i else _STATED_SEPARATOR.sub("", text)).encode()
            yield piece if piece.endswith(b"\n") else piece + b"\n"

    start = decoded(next(pieces()))
    sep = _separator(_clean(start), options)
    if not sep.isascii() or sep.isalnum() or sep in "+-.":
        raise Irregular
    _note_code_page(start, encoding, options)
    return read_blocks(blocks, partial(_split, sep=sep), replace(options, sep=sep))


def _open(path: Path) -> Any:
    library = COMPRESSIONS.get(path.suffix.lower())
    return import_module(library).open(path) if library else path.open("rb")


def _encodings(content: bytes, options: Options) -> list[str]:
    """The encoding that the user or the file states, or else those to try."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    start = content[:1000]
    if marked is None and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    stated = options.encoding or marked
    try:
        " ".encode(stated or "utf-8")
    except LookupError:
        raise IcenpyError(f"encoding={stated!r} is not one that Python knows") from None
    return [stated] if stated else ["utf-8", "cp1252"]


def _decode(content: bytes, options: Options) -> str:
    encodings = _encodings(content, options)
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        else:
            _note_code_page(text, encoding, options)
            return text
    tried = "UTF-8 or the Western Windows code page" if len(encodings) > 1 else encodings[0]
    raise IcenpyError(
        f"line {line} is not text in {tried}. "
        'Give the file\'s encoding, as in encoding="cp1250" or "shift_jis"'
    )


def _note_code_page(text: str, encoding: str, options: Options) -> None:
    if encoding == "cp1252" and options.encoding is None:
        lines = (line for line in text[:_BLOCK_SIZE].split("\n") if not line.isascii())
        words = dict.fromkeys(
            re.findall(r"\w{0,20}[^\x00-\x7f]\w{0,20}", "\n".join(islice(lines, 1000)))
        )
        shown = f": {listing(map(repr, words))}" if words else ""
        options.notes.append(
            f"It is not UTF-8, and is read in the Western Windows code page{shown}. "
            'Give encoding="cp1252" if that is right, or else its own, such as "cp1250", '
            '"cp1251", "shift_jis" or "mac_roman".'
        )


def _clean(text: str) -> str:
    """Whole lines with one kind of ending, and without the characters that nobody sees."""
    text = unicodedata.normalize("NFC", text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
    return re.sub(r"(?m)^```\w*[ \t]*$", "", text) if "`" in text else text


def _is_clean(block: bytes) -> bool:
    """Whether some bytes are ASCII that `_clean` would leave as it is, with no NUL."""
    return block.isascii() and not any(byte in block for byte in b"\0\r\x1a`")


def _separator(text: str, options: Options) -> str:
    if re.match(r"\s*(<\?xml|<!doctype|<html|<table|[{\[]\s*[\"{\[])", text, re.I):
        raise IcenpyError(
            "it is not a table of text, but a web page or JSON. "
            "Open it in the program that made it, and save it as CSV or .xlsx"
        )
    stated = _STATED_SEPARATOR.match(text)
    return options.sep or (stated[1] if stated else _find_separator(text, options))


def _find_separator(text: str, options: Options) -> str:
    """The character that gives the most lines one number of cells."""
    skipped, first = set(options.skip_lines or ()), options.header_line or 1
    numbered = enumerate(io.StringIO(text), 1)
    wanted = (line for i, line in numbered if i >= first and i not in skipped and line.strip())
    lines = _QUOTED.sub("x", "".join(islice(wanted, _SAMPLE_LINES))).splitlines()

    def agreement(counts: list[int]) -> int:
        found = Counter(filter(None, counts))
        if not found:
            return 0
        usual, lines_with_it = found.most_common(1)[0]
        # A header above row names has one cell fewer.
        return lines_with_it + (counts[0] == usual - 1 > 0)

    scores = {sep: agreement([line.count(sep) for line in lines]) for sep in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    spaced = agreement([len(line.split()) - 1 for line in lines])
    if best == "," and spaced == len(lines) > scores[best] and ", " not in "".join(lines):
        return " "  # with decimal commas
    return " " if spaced > len(lines) / 2 > 2 * scores[best] else best


def _split(text: str, sep: str) -> Iterator[Line]:
    if sep == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    # R's write.table puts a backslash before a quote within a cell.
    escape = "\\" if sep == " " and '\\"' in text else None
    reader = csv.reader(
        io.StringIO(text + "\n"), delimiter=sep, skipinitialspace=True, escapechar=escape
    )
    number = 1
    try:
        for cells in reader:
            # A cell may hold line breaks, but not whole rows of the table.
            broken = "\n" in "".join(cells)
            if broken and any("\n" in c and _swallows_rows(c, sep, len(cells)) for c in cells):
                raise csv.Error
            yield Line(number, cells)
            number = reader.line_num + 1
    except csv.Error:
        raise IcenpyError(
            f'line {number} opens a quote (") that the line does not close, so other rows would '
            "be lost in it. Close the quote or remove it"
        ) from None


def _swallows_rows(cell: str, sep: str, width: int) -> bool:
    return cell.endswith("\n\n") or (sep != " " and cell.count(sep) >= max(width - 1, 1))
