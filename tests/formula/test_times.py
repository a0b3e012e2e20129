from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from icenpy import IcenpyError
from icenpy.formula import durations_in_days


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (pd.Timedelta(hours=36), 1.5),
        (timedelta(weeks=1), 7),
        (np.timedelta64(2, "W"), 14),
        ([timedelta(1), pd.Timedelta(hours=6)], [1, 0.25]),
        (pd.Series(pd.to_timedelta([1, 2], "D")), [1, 2]),
        ([1, 2], [1, 2]),
        ("text", "text"),
        (None, None),
    ],
)
def test_durations_become_days_and_the_rest_is_left_alone(given, expected):
    assert np.asarray(durations_in_days(given, "q", "days")).tolist() == expected


@pytest.mark.parametrize(
    ("given", "unit", "message"),
    [(timedelta(1), None, "unit is not known"), ([date(2020, 1, 1)], "days", "q holds dates")],
)
def test_a_time_with_no_meaning_for_the_fit_is_refused(given, unit, message):
    with pytest.raises(IcenpyError, match=message):
        durations_in_days(given, "q", unit)
