"""Read the data frames in R's ``.rda``, ``.RData`` and ``.rds`` files."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from icenpy.errors import IcenpyError, listing


def read_r_frame(path: Path) -> pd.DataFrame:
    """The one data frame in an R file, with numpy dtypes, categoricals and a RangeIndex."""
    objects = _read_objects(path)
    frames = {name: item for name, item in objects.items() if isinstance(item, pd.DataFrame)}
    if len(frames) != 1:
        found = f"{len(frames)} ({listing(frames)})" if frames else "none"
        raise IcenpyError(
            f"{path} must hold one data frame, but holds {found}. "
            "In R, write the one you want with saveRDS()."
        )
    (frame,) = frames.values()
    frame = frame.reset_index(drop=True)
    plain = pd.concat([_plain(column) for _, column in frame.items()], axis=1)
    return plain.set_axis([str(name) for name in frame.columns], axis=1)


def _read_objects(path: Path) -> dict[str, object]:
    import rdata

    with warnings.catch_warnings():
        # Files from old versions of R have unused tags, and do not state their encoding.
        warnings.filterwarnings("ignore", "Tag not implemented")
        try:
            if path.suffix.lower() == ".rds":
                return {path.stem: rdata.read_rds(path, default_encoding="utf-8")}
            return rdata.read_rda(path, default_encoding="utf-8")
        except Exception as error:  # A damaged file can fail anywhere in the parser.
            raise IcenpyError(f"{path} could not be read as an R data file: {error}") from error


def _plain(column: pd.Series) -> pd.Series:
    """Swap rdata's nullable dtypes for those that ``pandas.read_csv`` would give."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.rename_categories([str(level) for level in column.cat.categories])
    if pd.api.types.is_bool_dtype(column):
        # numpy has no logical type with a missing value.
        return column if column.hasnans else column.astype(bool)
    if pd.api.types.is_integer_dtype(column) and not column.hasnans:
        return column.astype(np.int64)
    if pd.api.types.is_integer_dtype(column) or pd.api.types.is_float_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        # R's NA is a signalling NaN, on which numpy's arithmetic would warn.
        return pd.Series(np.where(np.isnan(values), np.nan, values))
    if isinstance(column.dtype, pd.StringDtype):
        return pd.Series(column.to_numpy(dtype=object, na_value=np.nan))
    return column
