"""What the formats with typed columns share: times, whole numbers and value labels."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.errors import IcenpyError, listing
from icenpy.io.options import NotUnderstood, Options
from icenpy.io.spelling import LARGEST_EXACT_INTEGER, label

DAY = 86_400
_MOST_SECONDS = 10_000 * 365.25 * DAY


def durations(seconds: Array) -> pd.Series:
    """Seconds as durations. An infinite one is an open end, and so is missing."""
    known = np.isfinite(seconds)
    seconds = np.where(known, seconds, 0)
    if (np.abs(seconds) > _MOST_SECONDS).any():
        raise NotUnderstood("times of more than 10,000 years")
    # The whole seconds stay apart, as a float cannot hold the microseconds of centuries.
    fractions, wholes = np.modf(seconds)
    microseconds = wholes.astype(np.int64) * 10**6 + np.round(fractions * 1e6).astype(np.int64)
    return pd.Series(microseconds.astype("timedelta64[us]")).where(known)


def dates(seconds: Array, origin: str = "1970-01-01") -> pd.Series:
    """Seconds since an origin as dates."""
    return pd.Series(durations(seconds).to_numpy() + np.datetime64(origin, "us"))


def whole_numbers(values: Array, missing: Array) -> pd.Series:
    """Integers, or floats if some are missing, or text if as floats two could become one."""
    if not missing.any():
        return pd.Series(values if values.dtype == np.uint64 else values.astype(np.int64))
    floats = np.where(missing, np.nan, values)
    if (np.abs(floats) >= LARGEST_EXACT_INTEGER).any():
        return pd.Series(values.astype(str)).mask(missing)
    return pd.Series(floats)


def apply_labels(
    name: str, column: pd.Series, labels: Mapping[Any, str], options: Options
) -> pd.Series:
    """A categorical in the order of the codes, if all of a column's values have labels."""
    # Stata's and SAS's special missing values have labels under letters or NaN.
    numeric = column.dtype.kind in "iuf"
    codes = sorted(code for code in labels if pd.notna(code) and isinstance(code, str) != numeric)
    if options.labels is False or not codes:
        return column
    positions = pd.Index(codes).get_indexer(column)
    if not (positions >= 0).any():
        return column
    if ((positions < 0) & column.notna()).any():
        shown = listing(f"{label(code)} = {labels[code]!r}" for code in codes)
        options.notes.append(
            f"Column {name!r} keeps its codes, as only some have labels: {shown}. If a code "
            "stands for a missing value or an open end, replace it before fitting."
        )
        return column
    uses = Counter(labels[code] for code in codes)
    levels = [labels[c] if uses[labels[c]] == 1 else f"{labels[c]} ({label(c)})" for c in codes]
    return pd.Series(pd.Categorical.from_codes(positions, levels))


def frame_of(columns: Sequence[tuple[str, pd.Series]], options: Options) -> pd.DataFrame:
    """The frame of some named columns, of which none may hide another."""
    if not columns:
        raise IcenpyError(f"it has no column that can be read. {' '.join(options.notes)}")
    counts = Counter(name for name, _ in columns)
    if repeated := [repr(name) for name, count in counts.items() if count > 1]:
        raise IcenpyError(f"several columns are named {listing(repeated)}. Rename them")
    if len({len(column) for _, column in columns}) > 1:
        raise IcenpyError("its columns differ in length, so it is damaged. Save it again")
    return pd.DataFrame(dict(columns))
