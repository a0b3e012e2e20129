"""Every way of storing the same data gives the same arrays."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from icenpy import IcenpyError, IcenpyWarning
from icenpy.formula import as_frame, build_model_data, model_matrix

FORMULA = "cbind(l, u) ~ xna + kna + I(k * k * k) + factor(k):z + gna + lgna + trt"


def lists(data):
    return data.astype(object).where(data.notna(), None).to_dict("list")


STORAGE = {
    "dict": lists,
    "objects": lambda data: data.astype(object),
    "nullable": lambda data: data.convert_dtypes(),
    "int8": lambda data: data.astype({"k": "int8", "kna": "Int8", "trt": "string"}),
    "arrow columns": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "arrow table": lambda data: pa.table(lists(data)),
    "polars": lambda data: pl.DataFrame(lists(data)),
    "polars categories": lambda data: pl.DataFrame(lists(data)).cast({"gna": pl.Categorical}),
    "decimals": lambda data: data.assign(z=data["z"].map(Decimal)),
    "repeated index": lambda data: data.set_axis([7] * len(data)),
    "shuffled index": lambda data: data.set_axis(data.index[::-1]),
    "two-level index": lambda data: data.set_index(["h", "g2"]),
}


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("store", STORAGE.values(), ids=STORAGE)
def test_storage_does_not_change_the_arrays(store, timed):
    timed = timed.assign(u=timed["u"].replace(np.inf, np.nan))
    clean, built = (
        build_model_data(FORMULA, data, fitter="the model", weights="k")
        for data in (timed, store(timed))
    )
    assert built.names == clean.names
    for name in ("lower", "upper", "x", "weights", "positions"):
        assert_array_equal(getattr(built, name), getattr(clean, name))
    assert_array_equal(clean.spec.build(store(timed)).x, clean.spec.build(timed).x)


def test_declared_levels_keep_their_order():
    levels = ["lo", "mid", "hi"]
    arrow = pd.arrays.ArrowExtensionArray(pa.DictionaryArray.from_arrays([2, 1, 0], levels))
    enum = pl.Series("g", levels[::-1], dtype=pl.Enum(levels))
    for data in ({"g": arrow}, {"g": enum}, enum.to_frame()):
        assert list(model_matrix("~ g", data)) == ["(Intercept)", "gmid", "ghi"]


@pytest.mark.parametrize(
    "store", [dict, pl.DataFrame, lambda data: pa.table(data).to_pandas(types_mapper=pd.ArrowDtype)]
)
def test_dates_subtract_to_days_in_any_storage(store):
    day, span = datetime.date, datetime.timedelta
    data = {"a": [day(2020, 1, 1)] * 2, "b": [day(2020, 3, 1), None], "d": [None, span(hours=6)]}
    built = build_model_data("cbind(b - a, d) ~ 1", store(data), fitter="the model")
    assert_array_equal([built.lower, built.upper], [[60, 0], [np.inf, 0.25]])


def test_scalars_in_a_dict_are_repeated():
    assert as_frame({"g": "ab", "x": 1}).to_dict("list") == {"g": ["ab"], "x": [1]}
    assert as_frame({"g": "a", "x": (1, 2)}).to_dict("list") == {"g": ["a", "a"], "x": [1, 2]}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones((2, 2)), "got ndarray"),
        (pl.LazyFrame({"x": [1]}), "collect"),
        ({"x": [1, 2], "z": [1, 2, 3]}, "2 values, but the data has 3 rows"),
        ({"x": [[1], [2]]}, "not real numbers"),
        ({"x": [1j, 2]}, "not real numbers"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), "several columns named 'x'"),
        ({"x": pd.to_datetime(["2020", "2021"])}, "dates are not numbers"),
    ],
)
def test_unusable_data_raises(data, message):
    with pytest.raises(IcenpyError, match=message):
        model_matrix("~ x", data)


def test_measurements_stored_as_text_are_numbers_with_a_warning(timed):
    with pytest.warns(IcenpyWarning, match="x is text that holds numbers"):
        built = build_model_data("cbind(l, u) ~ x", timed.astype({"x": str}), fitter="the model")
    assert_array_equal(built.x[:, 0], timed["x"])
    assert_allclose(built.spec.build({"x": [0.123]}).x, [[0.123]])


@pytest.mark.parametrize(
    "spoil", [lambda x: x.mask(x.index == 3, "<0.5"), lambda x: x.str.replace(".", ",")]
)
def test_text_that_is_nearly_numbers_raises(spoil, table):
    with pytest.raises(IcenpyError, match="x looks like numbers, but is text"):
        model_matrix("~ x", {"x": spoil(table["x"].astype(str))})
