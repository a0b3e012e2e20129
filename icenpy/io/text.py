"""A delimited text file becomes lines of cells: its encoding and separator are found here."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from itertools import islice
from pathlib import Path

import pandas as pd

from icenpy.errors import IcenpyError, listing
from icenpy.io.grid import build_frame
from icenpy.io.options import Line, Options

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
_QUOTED = re.compile(r'"[^"]*"')


def read_text(path: Path, options: Options) -> pd.DataFrame:
    """The table in a CSV, TSV or space-separated file."""
    content = path.read_bytes()
    if library := COMPRESSIONS.get(path.suffix.lower()):
        content = import_module(library).decompress(content)
    text = unicodedata.normalize("NFC", _decode(content, options))
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise IcenpyError(
            f"line {line} has a NUL character, so the file is damaged or is not text. "
            "Remove that, or export the table again"
        )
    if re.match(r"\s*(<\?xml|<!doctype|<html|<table|[{\[]\s*[\"{\[])", text, re.I):
        raise IcenpyError(
            "it is not a table of text, but a web page or JSON. "
            "Open it in the program that made it, and save it as CSV or .xlsx"
        )
    if "```" in text:
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    sep = options.sep
    if stated := re.match(r'"?sep=(.)"?[ \t]*(?=\n)', text):  # Excel's convention
        sep, text = sep or stated[1], text[stated.end() :]
    sep = sep or _find_separator(text, options)
    return build_frame(list(_split(text, sep)), replace(options, sep=sep))


def _decode(content: bytes, options: Options) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    start = content[:1000]
    if marked is None and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    stated = options.encoding or marked
    for encoding in [stated] if stated else ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding)
        except LookupError:
            raise IcenpyError(f"encoding={encoding!r} is not one that Python knows") from None
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            continue
        if encoding == "cp1252" and not stated:
            words = dict.fromkeys(re.findall(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text[:1_000_000]))
            options.notes.append(
                "It is not UTF-8, and is read in the Western Windows code page: "
                f'{listing(map(repr, words))}. Give encoding="cp1252" if that is right, or '
                'else its own, such as "cp1250", "cp1251", "shift_jis" or "mac_roman".'
            )
        return text
    raise IcenpyError(
        f"line {line} is not text in {stated or 'UTF-8 or the Western Windows code page'}. "
        'Give the file\'s encoding, as in encoding="cp1250" or "shift_jis"'
    )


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
