"""A long text file, which pandas parses in blocks, gives what reading it line by line gives."""

import warnings

import pandas as pd
import pytest

import icenpy as ic
from icenpy.io import text

LINES = ["id,l,u,arm,day"]
LINES += [f"{i},{i / 7},{i % 9 + 0.5},{'ab'[i % 2]},2024-01-{i % 28 + 1:02}" for i in range(4000)]
ODD_LINES = [
    "1,2,3,a,2024-01-01",
    "1,,Inf,NA,",
    "1,2,>24,a,2024-01-01",
    "007,2,3,A,2024-01-01",
    '1, 2 ,"3,5","a, b",2024-01-01',
    "1,2,3,a",
    "1,2,3,a,2024-01-01,more",
    "1,1e-320,123456789012345678901,a,2024-13-01",
    "1,True,0x10,Zürich,2024-01-01",
    "id,l,u,arm,day",
    ",,,,",
    "",
]


def outcome(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = ic.read_data(path)
        except ic.IcenpyError as error:
            found = str(error)
    return found, [str(one.message) for one in caught]


@pytest.mark.parametrize("odd", ODD_LINES)
def test_an_odd_line_far_down_has_the_same_outcome(odd, tmp_path, monkeypatch):
    path = tmp_path / "long.csv"
    path.write_text("\n".join([*LINES[:3000], odd, *LINES[3000:], ""]), encoding="utf-8")
    expected, messages = outcome(path)
    monkeypatch.setattr(text, "_BLOCK_SIZE", 2**16)
    found, said = outcome(path)
    assert said == messages
    if isinstance(expected, str):
        assert found == expected
    else:
        pd.testing.assert_frame_equal(found, expected, check_exact=True)
