import numpy as np
import pandas as pd
import pytest

import icenpy as ic


@pytest.mark.parametrize("status", [[1, 0], [True, False], pd.array([True, False], "boolean")])
def test_an_event_is_left_censored_and_the_rest_are_right_censored(status):
    assert ic.cs2ic([1, 2], status).to_dict("list") == {"l": [0, 2], "u": [1, np.inf]}


def test_a_missing_time_or_status_gives_two_missing_bounds_and_the_index_is_kept():
    time = pd.Series([None, 2, 3], index=["a", "b", "c"], dtype="Int64")
    bounds = ic.cs2ic(time, pd.array([True, None, True], "boolean"))
    assert bounds.isna().sum(axis=1).to_dict() == {"a": 2, "b": 2, "c": 0}


@pytest.mark.parametrize(
    ("time", "status", "message"),
    [
        ([1, 2], [1, 2], "eventOccurred must be 0, 1.*row 1"),
        ([-1, np.inf], [1, 0], "time must be finite.*rows 0, 1"),
        ([1, 2], [1], "one length"),
        ([1, 2], ["yes", "no"], "eventOccurred must be one column of numbers"),
        ([[1, 2]], [1], "time must be one column"),
        (pd.to_datetime(["2020-01-01"]), [1], "dates"),
        (pd.Series([1, 2]), pd.Series([1, 0], index=[1, 0]), "different indexes"),
    ],
)
def test_bad_input_is_named(time, status, message):
    with pytest.raises(ic.IcenpyError, match=message):
        ic.cs2ic(time, status)


def test_durations_give_durations():
    bounds = ic.cs2ic(pd.to_timedelta([36, 48, 12], "h"), [1, 0, np.nan])
    days = bounds / pd.Timedelta(days=1)
    np.testing.assert_array_equal(days, [[0, 1.5], [2, np.nan], [np.nan, np.nan]])
