"""The files of statistical programs, whose columns have types and value labels."""

import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from icenpy.errors import IcenpyError, listing
from icenpy.io.options import Options, choose_table, import_extra
from icenpy.io.rfiles import read_r_frames
from icenpy.io.spelling import label

_Labels = Mapping[str, Mapping[Any, str]]


def read_r(path: Path, options: Options) -> pd.DataFrame:
    """A data frame from an ``.rds``, ``.rda`` or ``.RData`` file."""
    frames = read_r_frames(path, options.encoding or "utf-8")
    frame, labels = frames[choose_table(frames, options.table, "data frame")]
    return _apply_labels(frame, labels, options)


def read_stata(path: Path, options: Options) -> pd.DataFrame:
    """A Stata ``.dta`` file."""
    frame = pd.read_stata(path, convert_categoricals=False)
    labels = {}
    if options.labels is not False:
        # pandas tells which labels belong to a column only by applying them.
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                named = pd.read_stata(path, convert_dates=False).select_dtypes("category")
        except ValueError as error:
            raise IcenpyError(
                "a column has one value label for several codes. Give labels=False for the codes"
            ) from error
        for name, column in named.items():
            pairs = dict(zip(frame[name].tolist(), column.tolist(), strict=True))
            labels[name] = {code: text for code, text in pairs.items() if isinstance(text, str)}
    return _apply_labels(_plain(frame), labels, options)


def read_spss(path: Path, options: Options) -> pd.DataFrame:
    """An SPSS file. The values that it declares missing are missing."""
    return _read_stat("read_por" if path.suffix.lower() == ".por" else "read_sav", path, options)


def read_sas(path: Path, options: Options) -> pd.DataFrame:
    """A SAS data set or transport file."""
    reader = "read_xport" if path.suffix.lower() == ".xpt" else "read_sas7bdat"
    return _read_stat(reader, path, options)


def _read_stat(reader: str, path: Path, options: Options) -> pd.DataFrame:
    read = getattr(import_extra("pyreadstat", "stats"), reader)
    encoding = {} if options.encoding is None else {"encoding": options.encoding}
    frame, about = read(str(path), dates_as_pandas_datetime=True, **encoding)
    return _apply_labels(_plain(frame), about.variable_value_labels, options)


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    """Numbers at full width, and empty text as missing, which it is in these programs."""
    for name, column in frame.items():
        if column.dtype.kind in "iuf":
            frame[name] = column.astype(float if column.dtype.kind == "f" else np.int64)
        elif pd.api.types.infer_dtype(column) == "string":
            trimmed = column.str.strip()
            frame[name] = trimmed.where(trimmed != "")
        elif pd.api.types.infer_dtype(column) == "time":
            frame[name] = pd.to_timedelta(column.map(str, na_action="ignore"))
    return frame


def _apply_labels(frame: pd.DataFrame, labels: _Labels, options: Options) -> pd.DataFrame:
    """Make a categorical of each column whose values all have labels, in the order of the codes."""
    if options.labels is False:
        return frame
    for name, given in labels.items():
        # Stata's and SAS's special missing values have labels under letters or NaN.
        numeric = frame[name].dtype.kind in "iuf"
        codes = sorted(c for c in given if pd.notna(c) and isinstance(c, str) != numeric)
        positions = pd.Index(codes).get_indexer(frame[name])
        if not (positions >= 0).any():
            continue
        if ((positions < 0) & frame[name].notna()).any():
            shown = listing(f"{label(code)} = {given[code]!r}" for code in codes)
            options.notes.append(
                f"Column {name!r} keeps its codes, as only some have labels: {shown}. If a code "
                "stands for a missing value or an open end, replace it before fitting."
            )
            continue
        uses = Counter(given[code] for code in codes)
        levels = [given[c] if uses[given[c]] == 1 else f"{given[c]} ({label(c)})" for c in codes]
        frame[name] = pd.Categorical.from_codes(positions, levels)
    return frame
