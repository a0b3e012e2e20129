"""Current status data as intervals."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from icenpy._typing import Array
from icenpy.errors import IcenpyError
from icenpy.io.frames import name_rows


def cs2ic(time: ArrayLike, eventOccurred: ArrayLike) -> pd.DataFrame:
    """Turn current status data, one inspection for each subject, into intervals.

    Parameters
    ----------
    time : array_like
        When each subject was inspected, as numbers or durations; 0 or more.
    eventOccurred : array_like
        True or 1 if the event had happened by then, False or 0 if not.

    Returns
    -------
    pandas.DataFrame
        Columns ``l`` and ``u``: (0, time] where the event had happened, and (time, inf) where
        it had not. Both are missing where the time or the status is. A Series lends its index.
        Durations give durations, with a missing upper bound in place of inf.

    Examples
    --------
    >>> import icenpy as ic
    >>> ic.cs2ic([1.5, 2.0], [True, False])
         l    u
    0  0.0  1.5
    1  2.0  inf
    """
    given = pd.Series(time) if np.ndim(time) == 1 else pd.Series()
    if given.dtype.kind == "m":
        days = given / pd.Timedelta(days=1)
        plain = cs2ic(days if isinstance(time, pd.Series) else days.to_numpy(), eventOccurred)
        spans = given.set_axis(plain.index)
        lower = spans.mask(plain["l"] == 0, pd.Timedelta(0)).where(plain["l"].notna())
        return pd.DataFrame({"l": lower, "u": spans.where(plain["u"] < np.inf)})
    times, status = _numbers("time", time), _numbers("eventOccurred", eventOccurred)
    if times.size != status.size:
        raise IcenpyError(
            f"time and eventOccurred must have one length; got {times.size} and {status.size}."
        )
    indexes = [item.index for item in (time, eventOccurred) if isinstance(item, pd.Series)]
    index = indexes[0] if indexes else pd.RangeIndex(times.size)
    if indexes and not index.equals(indexes[-1]):
        raise IcenpyError(
            "time and eventOccurred have different indexes. "
            "Take both from one frame, or pass arrays to pair them by position."
        )
    if (bad := (times < 0) | np.isinf(times)).any():
        raise IcenpyError(f"time must be finite and 0 or more; see {name_rows(index, bad)}.")
    if (bad := ~np.isin(status, (0, 1)) & ~np.isnan(status)).any():
        raise IcenpyError(
            f"eventOccurred must be 0, 1, False or True; see {name_rows(index, bad)}."
        )
    happened = status == 1
    bounds = np.c_[np.where(happened, 0.0, times), np.where(happened, times, np.inf)]
    bounds[np.isnan(times) | np.isnan(status)] = np.nan
    return pd.DataFrame(bounds, index=index, columns=["l", "u"])


def _numbers(name: str, values: ArrayLike) -> Array:
    """One column as floats, with NaN for each kind of missing value."""
    try:
        array = np.atleast_1d(np.asarray(values))
        # Dates and durations would turn into counts of nanoseconds.
        if array.ndim == 1 and array.dtype.kind not in "mMc":
            return np.where(pd.isna(array), np.nan, array.astype(object)).astype(float)
    except (TypeError, ValueError):
        pass
    raise IcenpyError(f"{name} must be one column of numbers. Convert text and dates first.")
