"""Read the data frames in R's ``.rda``, ``.RData`` and ``.rds`` files."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.errors import IcenpyError, listing

_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}


class RFrame(NamedTuple):
    """A data frame, and the value labels that the haven package gave its columns."""

    frame: pd.DataFrame
    labels: dict[str, dict[Any, str]]


class _Labelled(NamedTuple):
    values: Any
    labels: dict[Any, str]


def read_r_frame(path: Path) -> pd.DataFrame:
    """The one data frame in an R file, with numpy dtypes, categoricals and a RangeIndex."""
    try:
        frames = read_r_frames(path)
    except Exception as error:  # A damaged file can fail anywhere in the parser.
        raise IcenpyError(f"{path} could not be read as an R data file: {error}") from error
    if len(frames) != 1:
        found = f"{len(frames)} ({listing(frames)})" if frames else "none"
        raise IcenpyError(f"{path} must hold one data frame, but holds {found}.")
    return next(iter(frames.values())).frame.reset_index(drop=True)


def read_r_frames(path: Path, encoding: str = "utf-8") -> dict[str, RFrame]:
    """Every data frame in an R file, by name. ``encoding`` serves text that does not state one."""
    import rdata

    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _frame,
        "Date": lambda days, _: _spans(days, _SECONDS["days"]) + np.datetime64(0, "us"),
        "POSIXct": _moments,
        "difftime": lambda counts, attrs: _spans(counts, _SECONDS[attrs["units"][0]]),
        "haven_labelled": _labelled,
        "integer64": _long_integers,
    }
    with warnings.catch_warnings():
        # A class without a constructor, such as a tibble's, falls back on what it is made of.
        for harmless in ("Tag not implemented", "Missing constructor", "Wrong extension"):
            warnings.filterwarnings("ignore", harmless)
        warnings.filterwarnings("error", "Exception while decoding")
        try:
            found: Any = rdata.read_rds(
                path, constructor_dict=constructors, default_encoding=encoding
            )
        except UserWarning as error:
            raise UnicodeError(f"its text is not {encoding}") from error
    objects = found if isinstance(found, dict) else {path.stem: found}
    for name, item in objects.items():
        if getattr(item, "ndim", 1) == 2:
            columns = {part[1:]: values for part, values in _vectors("", item)}
            objects[name] = RFrame(pd.DataFrame(columns), {})
    return {str(name): item for name, item in objects.items() if isinstance(item, RFrame)}


def _frame(columns: Any, attrs: Mapping[str, Any]) -> RFrame | None:
    if not isinstance(columns, dict):
        return None
    if len(columns) < len(attrs["names"]):
        raise IcenpyError("a data frame has several columns of one name. Rename them in R")
    plain: dict[str, pd.Series] = {}
    labels = {}
    for name, column in columns.items():
        if isinstance(column, _Labelled):
            column, labels[str(name)] = column
        plain.update(_vectors(str(name), column))
    frame, names = pd.DataFrame(plain), attrs["row.names"]
    # Automatic row names are stored as NA and a count.
    if not np.ma.is_masked(names) and len(names) == len(frame):
        names = np.asarray(names).tolist()
        if list(map(str, names)) != [str(i + 1) for i in range(len(frame))]:
            frame = frame.set_axis(names)
    return RFrame(frame, labels)


def _vectors(name: str, column: Any) -> Iterator[tuple[str, pd.Series]]:
    """A column, or the columns of a matrix such as ``Surv()`` makes, named as R prints them."""
    if isinstance(column, RFrame):
        for part, values in column.frame.reset_index(drop=True).items():
            yield f"{name}.{part}", values
    elif getattr(column, "ndim", 1) == 2:
        count, named = column.shape[1], hasattr(column, "dims") and column.dims[1] in column.coords
        parts = column.coords[column.dims[1]].values if named else range(1, count + 1)
        for j, part in enumerate(parts):
            yield name if count == 1 else f"{name}.{part}", _plain(column[:, j])
    else:
        yield name, _plain(column)


def _plain(column: Any) -> pd.Series:
    """A vector with the dtype that ``pandas.read_csv`` would give it."""
    if isinstance(column, pd.Categorical):
        return pd.Series(column.rename_categories([str(level) for level in column.categories]))
    if isinstance(column, list | dict | pd.DatetimeIndex):
        return pd.Series(list(column.values()) if isinstance(column, dict) else column)
    values = np.ma.asarray(getattr(column, "values", column))
    kind, missing = values.dtype.kind, np.ma.getmaskarray(values)
    if kind == "b" and missing.any():
        # numpy has no logical type with a missing value.
        return pd.Series(pd.arrays.BooleanArray(values.data, missing))
    if kind == "f" or (kind == "i" and missing.any()):
        return pd.Series(_floats(values))
    if kind in "UO":
        return pd.Series([np.nan if text is None else text for text in values.tolist()])
    return pd.Series(values.data.astype(np.int64) if kind == "i" else values.data)


def _floats(vector: Any) -> Array:
    values: Array = np.ma.filled(
        np.ma.asarray(getattr(vector, "values", vector), dtype=float), np.nan
    )
    # R's NA is a signalling NaN, on which numpy's arithmetic would warn.
    return np.where(np.isnan(values), np.nan, values)


def _spans(counts: Any, seconds: int) -> Array:
    """Counts of a unit as durations. An infinite one is an open end, and so is missing."""
    microseconds = np.round(_floats(counts) * (seconds * 1e6))
    known = np.isfinite(microseconds)
    spans = np.where(known, microseconds, 0).astype(np.int64).astype("timedelta64[us]")
    return np.where(known, spans, np.timedelta64("NaT", "us"))


def _moments(seconds: Any, attrs: Mapping[str, Any]) -> pd.DatetimeIndex:
    moments = pd.DatetimeIndex(_spans(seconds, 1) + np.datetime64(0, "us"))
    zone = str(attrs.get("tzone", [""])[0])
    return moments if zone in ("", "UTC", "GMT") else moments.tz_localize("UTC").tz_convert(zone)


def _labelled(values: Any, attrs: Mapping[str, Any]) -> _Labelled:
    codes = attrs.get("labels")
    if codes is None:
        return _Labelled(values, {})
    names = codes.coords[codes.dims[0]].values.tolist()
    return _Labelled(values, dict(zip(codes.values.tolist(), names, strict=True)))


def _long_integers(bits: Array, _: Mapping[str, Any]) -> Array:
    integers = np.asarray(bits).view(np.int64)
    return np.ma.masked_equal(integers, np.iinfo(np.int64).min)
