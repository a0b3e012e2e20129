"""Numbers as R spells them, and advice on spellings that are not the number they seem."""

import re
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from icenpy._typing import Array

LARGEST_EXACT_INTEGER = 2**53
_NUMBER = r"-?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_BEYOND_LIMIT = re.compile(rf"([<>≤≥])=?\s*({_NUMBER})")
_RANGE = re.compile(rf"({_NUMBER})(?:\+|\s*(?:[-\u2013]|to)\s*({_NUMBER}))")


def format_number(number: float, scipen: int = 0) -> str:
    """A number as R prints it: 15 digits at most, with an exponent only if that is shorter.

    ``scipen`` is R's option of that name, a penalty on the length of the form with an exponent.
    """
    if abs(number) == float("inf"):
        return "Inf" if number > 0 else "-Inf"
    mantissa, exponent = f"{number:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = len(mantissa.partition(".")[2]) - int(exponent)
    fixed = f"{number:.{max(decimals, 0)}f}"
    scientific = f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific


def label(item: Any) -> str:
    """The text of a level. 2, 2.0 and "2" are one level."""
    if isinstance(item, str):
        return str(item)
    if isinstance(item, bool | np.bool_):
        return "TRUE" if item else "FALSE"
    if isinstance(item, int | np.integer):
        return str(item)
    if isinstance(item, float | Real):
        number = float(item)
        whole = number.is_integer() and abs(number) < LARGEST_EXACT_INTEGER
        return str(int(number)) if whole else format_number(number)
    return str(item)


def digit_dates_message(name: str, values: Array) -> str | None:
    """A warning if all of some numbers are dates such as 20240131, which cannot be subtracted."""
    values = values[np.isfinite(values)]
    if not (values.size and 19_000_101 <= values.min() <= values.max() <= 21_001_231):
        return None
    texts = [f"{value:.10g}" for value in np.unique(values)]
    if pd.to_datetime(texts, format="%Y%m%d", errors="coerce").isna().any():
        return None
    return (
        f"{name} is read as numbers, but they look like dates ({texts[0]}, say). If they are, "
        "their differences are not days: convert them with "
        'pandas.to_datetime(column, format="%Y%m%d").'
    )


def censoring_advice(texts: Iterable[str], column: str = "x") -> str | None:
    """The two bounds to write for values such as ``<0.005``, ``>24``, ``24+`` and ``3-6``."""
    examples: dict[str, str] = {}
    commas = False
    for text in map(str.strip, texts):
        if match := _BEYOND_LIMIT.fullmatch(text):
            kind = "below" if match[1] in "<≤" else "above"
            bounds = ("missing", match[2]) if kind == "below" else (match[2], "inf")
        elif match := _RANGE.fullmatch(text):
            kind = "range" if match[2] else "plus"
            bounds = (match[1], match[2] or "inf")
        else:
            continue
        commas = commas or "," in text
        examples.setdefault(kind, f"{text!r} is l = {bounds[0]} and u = {bounds[1]}")
    if not examples:
        return None
    advice = (
        "In a response these are censored values, which must stay in the data, as two bounds: "
        f"{'; '.join(examples.values())}; a measured value is both l and u."
    )
    if examples.keys() & {"range", "plus"}:
        return advice
    points = '.str.replace(",", ".")' if commas else ""
    return (
        f"{advice} If one column holds the whole response, run\n"
        f"    text = data[{column!r}].astype(str){points}\n"
        '    value = pd.to_numeric(text.str.strip("<>=≤≥ ").where(data'
        f"[{column!r}].notna()))\n"
        '    data["l"] = value.mask(text.str.contains("[<≤]"))\n'
        '    data["u"] = value.mask(text.str.contains("[>≥]"))\n'
        "and write cbind(l, u) in the formula."
    )
