import numpy as np
import pandas as pd
import pytest
import rdata

import icenpy as ic
from icenpy.io.rfiles import read_r_frame

SMALL = pd.DataFrame({"x": [1.0]})


@pytest.mark.parametrize("suffix", [".rda", ".rds"])
def test_columns_become_plain_and_na_stays_missing(tmp_path, suffix):
    written = pd.DataFrame(
        {
            "whole": pd.array([1, 2], "Int32"),
            "gappy": pd.array([1, None], "Int32"),
            "t.left": pd.array([np.inf, None], "Float64"),
            "flag": pd.array([True, False], "boolean"),
            "unsure": pd.array([True, None], "boolean"),
            "dose": pd.Categorical(["hi", "lo"], pd.Index(["lo", "hi"], dtype=object)),
            "text": pd.array(["é", None], "string[python]"),
        },
        index=[5, 9],
    )
    path = tmp_path / f"study{suffix}"
    if suffix == ".rds":
        rdata.write_rds(path, written)
    else:
        rdata.write_rda(path, {"study": written, "note": "not a frame"})
    expected = pd.DataFrame(
        {
            "whole": [1, 2],
            "gappy": [1, np.nan],
            "t.left": [np.inf, np.nan],
            "flag": [True, False],
            "unsure": pd.array([True, None], "boolean"),
            "dose": pd.Categorical(["hi", "lo"], ["lo", "hi"]),
            "text": ["é", np.nan],
        }
    )
    found = read_r_frame(path)
    pd.testing.assert_frame_equal(found, expected)
    with np.errstate(all="raise"):
        assert np.isnan(found["t.left"].to_numpy() + 1)[1]


@pytest.mark.parametrize(
    ("objects", "found"), [({"a": SMALL, "b": SMALL}, r"2 \(a, b\)"), ({"a": 1.0}, "none")]
)
def test_a_file_must_hold_one_frame(tmp_path, objects, found):
    rdata.write_rda(tmp_path / "study.rda", objects)
    with pytest.raises(ic.IcenpyError, match=f"holds {found}"):
        read_r_frame(tmp_path / "study.rda")


def test_a_file_that_is_not_from_r_is_named(tmp_path):
    (tmp_path / "study.rda").write_text("l,u\n0,1\n")
    with pytest.raises(ic.IcenpyError, match=r"study\.rda could not be read"):
        read_r_frame(tmp_path / "study.rda")
