"""Parquet and Feather files give what was written, or name what they cannot."""

from datetime import date, time
from decimal import Decimal

import pandas as pd
import pytest
from numpy import inf, nan
from pandas.testing import assert_frame_equal

import icenpy as ic

pa = pytest.importorskip("pyarrow")


@pytest.fixture(params=["parquet", "feather"])
def through(request, tmp_path):
    def through(table):
        path = tmp_path / f"study.{request.param}"
        library = pytest.importorskip(f"pyarrow.{request.param}")
        (library.write_table if request.param == "parquet" else library.write_feather)(table, path)
        return ic.read_data(path)

    return through


def test_a_pandas_frame_comes_back(through):
    columns = {
        "u": [1.5, inf, nan],
        "n": [1, 2, 3],
        "flag": pd.array([True, None, False], "boolean"),
        "town": ["Liège", nan, "Rome"],
        "dose": pd.Categorical(["hi", "lo", None], ["lo", "mid", "hi"], ordered=True),
        "moment": pd.DatetimeIndex(["2020-07-01", None, "1950"], tz="Europe/Rome").as_unit("us"),
        "wait": pd.to_timedelta([5, 30, nan], "h").as_unit("us"),
    }
    for index in (["a", "b", "c"], range(5, 8), None):
        written = pd.DataFrame(columns, index)
        assert_frame_equal(through(pa.Table.from_pandas(written)), written)


def test_a_named_index_is_a_column(through):
    for ids in (pd.Index([7, 3], name="id"), pd.RangeIndex(1, 3, name="id")):
        table = through(pa.Table.from_pandas(pd.DataFrame({"u": [1.5, 2]}, ids)))
        assert table["id"].tolist() == ids.tolist()


@pytest.mark.filterwarnings("ignore:.*does not store the order")
def test_a_factor_of_numbers_stays_a_factor(through):
    written = pd.DataFrame({"site": pd.Categorical([3, 1, 2])})
    assert_frame_equal(through(pa.Table.from_pandas(written)), written)


def test_arrows_other_types_become_plain_columns(through):
    written = {
        "small": pa.array([100, None], pa.int8()),
        "long": [2**53 + 1, None],
        "single": pa.array([1.5, None], pa.float32()),
        "money": [Decimal("0.07"), None],
        "day": [date(2020, 3, 1), None],
        "clock": [time(5), None],
        "y": [{"l": 1.0, "u": 2.0}, None],
    }
    expected = {
        "small": [100, nan],
        "long": ["9007199254740993", nan],
        "single": [1.5, nan],
        "money": [0.07, nan],
        "day": pd.DatetimeIndex(["2020-03-01", None]).as_unit("us"),
        "clock": pd.to_timedelta([5, nan], "h").as_unit("us"),
        "y.l": [1, nan],
        "y.u": [2, nan],
    }
    assert_frame_equal(through(pa.table(written)), pd.DataFrame(expected), check_exact=True)


def test_a_type_without_a_counterpart_is_named(through):
    months = pd.period_range("2020-01", periods=2, freq="M")
    written = pd.DataFrame({"u": [1.5, 2], "month": months, "visits": [[1], [2, 3]]})
    with pytest.warns(ic.IcenpyWarning, match="is left out") as caught:
        assert list(through(pa.Table.from_pandas(written))) == ["u"]
    assert "pandas.period" in str(caught[0].message)
    assert "'visits'" in str(caught[1].message)
