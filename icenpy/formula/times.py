"""Times that come in another form than plain numbers: durations, and dates written as digits."""

from typing import Any

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.errors import IcenpyError
from icenpy.formula import values as v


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


def durations_in_days(given: Any, name: str, time_unit: str | None) -> Any:
    """Durations as floats in a fit's ``time_unit``, and anything but a time as it is.

    One duration gives one float. The caller checks the result as it does any numbers.
    """
    try:
        array = np.asarray(given)
        value = v.from_series(pd.Series(array.ravel())) if array.dtype.kind in "mMO" else None
    except (TypeError, ValueError):
        return given
    if not isinstance(value, v.Timed):
        return given
    if value.dates:
        raise IcenpyError(
            f"{name} holds dates, but must be times since the origin. "
            "Subtract the date on which the subject's time starts."
        )
    if time_unit is None:
        raise IcenpyError(
            f"{name} holds durations, but the bounds are plain numbers, whose unit is not known. "
            f"Give {name} as numbers in the unit of the bounds."
        )
    return value.values.reshape(array.shape)[()]
