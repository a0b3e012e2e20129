"""Numbers as people write them: either decimal mark, and marks between thousands."""

import re
from collections.abc import Iterable, Mapping, Sequence

from icenpy.errors import IcenpyError
from icenpy.io.options import Options

_OTHER = {".": ",", ",": "."}
_SPACES = " '\u2019\xa0\u2009\u202f"
_INFINITE = "(?i:inf|infinity)|\u221e"


def _pattern(mark: str) -> re.Pattern[str]:
    grouped = rf"(?!0)\d{{1,3}}(?:(?:[{_OTHER[mark]}]\d{{3}})+|(?:[{_SPACES}]\d{{3}})+)"
    digits = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|{grouped}(?:[{mark}]\d+)?"
    return re.compile(rf"[-+\u2212]?(?:{digits}|{_INFINITE})")


_NUMBER = {mark: _pattern(mark) for mark in _OTHER}
_EITHER = re.compile(r"[-+\u2212]?(?!0)\d{1,3}([.,])\d{3}")
_PLAIN = {
    mark: str.maketrans(
        {mark: ".", "\u2212": "-", "\u221e": "inf"} | dict.fromkeys(_SPACES + other, "")
    )
    for mark, other in _OTHER.items()
}


def is_number(text: str, mark: str | None = None) -> bool:
    """Whether some text is a number with this decimal mark, or with either."""
    if mark is not None:
        return bool(_NUMBER[mark].fullmatch(text))
    return bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text))


def all_numbers(texts: Iterable[str], mark: str) -> bool:
    """`is_number` for a whole column at once."""
    return all(map(_NUMBER[mark].fullmatch, texts))


def to_numbers(texts: Iterable[str], mark: str) -> list[float]:
    """The values of texts that `is_number` accepts."""
    return list(map(float, "\n".join(texts).translate(_PLAIN[mark]).splitlines()))


def shown_mark(texts: Sequence[str]) -> str | None:
    """The decimal mark of some texts, if they are numbers with one mark and not the other."""
    marked = [text for text in texts if not _EITHER.fullmatch(text)]
    marks = [mark for mark in _OTHER if all_numbers(marked, mark)]
    return marks[0] if len(marks) == 1 else None


def decimal_marks(columns: Mapping[str, Sequence[str]], options: Options) -> dict[str, str]:
    """The decimal mark of each column, from the numbers in it.

    In ``1,234`` the comma is a decimal mark if other cells use it so. It separates thousands
    only if other cells use it so, as ``1,234.5`` does. The same holds for a point.
    """
    if options.decimal is not None:
        return dict.fromkeys(columns, options.decimal)
    shown, doubtful = {}, {}
    grouping: set[str] = set()
    for name, texts in columns.items():
        shown[name], doubtful[name] = _evidence(name, texts, grouping)
    in_file = {mark for mark in shown.values() if mark}
    marks = {}
    for name, own in shown.items():
        usual = own or (next(iter(in_file)) if len(in_file) == 1 else None)
        for mark, text in doubtful[name].items():
            usual = _settle(name, text, mark, usual, mark in grouping, options)
        marks[name] = usual or "."
        if own == "," and (options.sep == "," or "." in in_file):
            example = next(text for text in columns[name] if "," in text or "." in text)
            options.notes.append(
                f"Column {name!r} is read with decimal commas, as in {example!r}. If those are "
                f"not numbers, give text=[{name!r}]."
            )
    return marks


def _evidence(
    name: str, texts: Sequence[str], grouping: set[str]
) -> tuple[str | None, dict[str, str]]:
    """The decimal mark that a column shows, and a doubtful cell for each mark that has one."""
    shown: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for text in texts:
        if "," not in text and text.count(".") <= ("." in shown):
            continue
        if either := _EITHER.fullmatch(text):
            doubtful.setdefault(either[1], text)
            continue
        mark = "." if is_number(text, ".") else ","
        shown.setdefault(mark, text)
        if _OTHER[mark] in text:
            grouping.add(_OTHER[mark])
    if len(shown) > 1:
        raise IcenpyError(
            f"column {name!r} has both {shown['.']!r} and {shown[',']!r}. Write its numbers with "
            f"one decimal mark, or keep it as text with text=[{name!r}]"
        )
    return next(iter(shown), None), doubtful


def _settle(
    name: str, text: str, mark: str, usual: str | None, groups: bool, options: Options
) -> str:
    """The decimal mark of a column with a cell such as ``1,234``."""
    if usual == mark or (usual is not None and groups):
        return usual
    decimal, whole = text.replace(mark, "."), text.replace(mark, "")
    if usual is None and mark == "." and options.sep != ";":
        # Where commas or spaces part the cells, points between thousands do not occur.
        if options.sep not in (",", " "):
            options.notes.append(
                f'{text!r} in column {name!r} is read as a decimal. Give decimal="." if that is '
                f'right, or decimal="," if it means {whole}.'
            )
        return mark
    raise IcenpyError(
        f"{text!r} in column {name!r} is ambiguous. Give decimal={mark!r} if it means {decimal}, "
        f"or decimal={_OTHER[mark]!r} if it means {whole}"
    )
