"""R's files give their tables, and each class of column its meaning. files/make_r.R made them."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan
from pandas.testing import assert_frame_equal

import icenpy as ic

FILES = Path(__file__).with_name("files")
DAYS = pd.DatetimeIndex(["2020-03-01", None, "1950-12-31"]).as_unit("us")
HOURS = pd.to_timedelta([5, 30, 49], "h").as_unit("us")
STUDY = pd.DataFrame({"l": [0.1, nan], "u": [inf, 2], "n": [nan, 1], "note": ['a\\n "é"?\n', ""]})
COUNTS = pd.DataFrame({"l": [1, 2], "u": [3, nan]})


def test_each_kind_of_column_keeps_its_meaning():
    expected = {
        "l": [0, 1.5, nan],
        "u": [1, inf, 3],
        "n": [1, nan, 3],
        "flag": pd.array([True, None, False], "boolean"),
        "dose": pd.Categorical(["hi", "lo", None], ["lo", "mid", "hi"]),
        "grade": pd.Categorical(["b", "a", "b"], ["b", "a"], ordered=True),
        "town": ["Zürich", nan, "Liège"],
        "day": DAYS,
        "moment": pd.DatetimeIndex(
            ["2020-07-01 12:30", None, "2020-01-01"], tz="Europe/Berlin"
        ).as_unit("us"),
        "wait": pd.to_timedelta([7, 17.5, nan], "D").as_unit("us"),
        "sex": pd.Categorical(["female", "male", "female"], ["male", "female"]),
        "z": [-1.0, 0, 1],
        "y.time": [4.0, 5, 6],
        "y.status": [1.0, 0, 1],
        "kept": [7.0, 8, 9],
    }
    with pytest.warns(ic.IcenpyWarning, match="'wait' has infinite dates or durations"):
        table = ic.read_data(FILES / "study.rds")
    assert_frame_equal(table, pd.DataFrame(expected))
    with np.errstate(all="raise"):  # R's NA is a signalling NaN.
        assert np.isnan(table["l"].to_numpy() + 1)[2]


def test_the_classes_of_other_packages_keep_their_meaning():
    clock = pd.DatetimeIndex(["2020-10-25 00:30", "2020-10-25 01:30", None], tz="UTC")
    expected = {
        "text": ["1e+05", nan, "0.333333333333333"],
        "digits": ["1", nan, "100000"],
        "age": [50, nan, 61],
        "kg": [nan, 70, nan],
        "town": pd.Categorical(["Rome", None, "Lyon"], ["Lyon", "Rome"]),
        "day": DAYS,
        "clock": clock.tz_convert("Europe/Berlin").as_unit("us"),
        "period": pd.to_timedelta(["3D", "10D", "40D 30s"]).as_unit("us"),
        "span": HOURS,
        "hms": HOURS,
        "idate": DAYS,
        "answer": pd.Categorical(["yes", "NA", "no"], ["no", "yes", "NA"]),
        "long": ["9007199254740993", nan, "9007199254740992"],
        "sorted": [1.0, 2, 3],
    }
    assert_frame_equal(ic.read_data(FILES / "classes.rds"), pd.DataFrame(expected))
    assert ic.read_data(FILES / "classes.rds", labels=False)["town"][0] == "r"


def test_what_a_column_cannot_keep_is_named():
    with pytest.warns(ic.IcenpyWarning) as caught:
        table = ic.read_data(FILES / "doubts.rds")
    expected = [
        "'arm' has contrasts",
        "'byte' is left out",
        "'month' is left out, as icenpy does not understand R's class yearmon",
        "'nested' is left out",
        "'age' counts months or years",
        'Surv(y.time1, y.time2, y.status, type="interval")',
    ]
    for part, warning in zip(expected, caught, strict=True):
        assert part in str(warning.message)
    assert list(table) == ["l", "arm", "age", "y.time1", "y.time2", "y.status"]
    assert (table["age"] / pd.Timedelta(days=365.25)).tolist() == [1, 0.5, 0]
    table = table.assign(lower=[1, 2, 0], upper=[2, inf, 3])
    advised, plain = (ic.ic_np(f"{y} ~ 1", table) for y in (expected[-1], "cbind(lower, upper)"))
    assert advised.llf == plain.llf


@pytest.mark.parametrize("name", ["workspace.RData", "ascii.RData"])
def test_tables_are_reached_among_functions_models_and_environments(name):
    assert_frame_equal(ic.read_data(FILES / name), STUDY)
    assert_frame_equal(ic.read_data(FILES / name, table="counts"), COUNTS)
    assert ic.read_data(FILES / name, table="store$sites$north")["x"].tolist() == [7]
    with pytest.raises(ic.IcenpyError, match=r"from 'counts', 'store\$sites\$north', 'study', as"):
        ic.read_data(FILES / name, table="model")


def test_a_matrix_and_the_machines_own_byte_order_are_read():
    assert_frame_equal(ic.read_data(FILES / "matrix.rda"), COUNTS)
    assert_frame_equal(ic.read_data(FILES / "native.rds"), STUDY)


def test_one_of_several_frames_must_be_chosen_and_keeps_its_row_names():
    path = FILES / "both.RData"
    with pytest.raises(ic.IcenpyError, match=r"2 data frames\. Choose from 'first', 'second'"):
        ic.read_data(path)
    assert ic.read_data(path, table="first")["x"].to_dict() == {"ann": 1, "bo": 2}
    assert ic.read_data(path, table="second")["x"].to_dict() == {2: 6, 3: 7}


def test_text_in_an_unstated_encoding_needs_one():
    with pytest.raises(ic.IcenpyError, match="encoding="):
        ic.read_data(FILES / "unmarked.rds")
    assert ic.read_data(FILES / "unmarked.rds", encoding="cp1252")["town"][0] == "Liège"


def test_a_file_that_is_cut_short_is_refused_wherever_it_ends(tmp_path):
    content = gzip.decompress((FILES / "study.rds").read_bytes())
    for end in range(1, len(content), 13):
        (tmp_path / "cut.rds").write_bytes(content[:end])
        with pytest.raises(ic.IcenpyError, match=r"cut\.rds: it is not a readable R file"):
            ic.read_data(tmp_path / "cut.rds")
