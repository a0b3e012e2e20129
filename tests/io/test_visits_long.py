"""Records for covariates that change: no value acts before it was measured."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan
from pandas.testing import assert_frame_equal

import icenpy as ic
from benchmarks.workloads import changing


def records(columns, **options):
    return ic.intervals_from_visits({"id": "a", **columns}, "id", "t", "seen", long=True, **options)


def test_shuffled_visits_give_back_the_records_that_they_were_made_from():
    expected = changing(60, seed=2)
    last = expected.groupby("id").tail(1)
    closing = last.assign(t=last["u"].where(last["u"] < inf, last["l"]), seen=last["u"] < inf)
    visits = pd.concat([expected.assign(t=expected["start"], seen=False), closing.assign(marker=9)])
    shuffled = visits.sample(frac=1, random_state=1).sort_values("id", kind="stable")
    found = records(shuffled.reset_index(drop=True), covariates=["marker", "arm"])
    # The last negative visit is a record too, though no likelihood reaches past it.
    assert (found["marker"] == 9).sum() == np.isinf(last["u"]).sum()
    assert_frame_equal(found[found["marker"] != 9].reset_index(drop=True), expected)


def test_a_gap_takes_the_value_before_it_and_never_the_one_after():
    arm = pd.Categorical([None, "hi", None, "lo"], ["lo", "hi"])
    with pytest.warns(ic.IcenpyWarning) as caught:
        found = records({"t": [0, 1, 2, 3], "seen": 0, "dose": arm})
    assert found["dose"].cat.codes.tolist() == [-1, 1, 1, 0]
    assert "carried forward" in str(caught[0].message)
    assert "dose for 1 subject (a)" in str(caught[1].message)


def test_only_fixed_covariates_are_known_before_a_late_first_visit():
    visits = {"id": [1, 1, 1, 2], "t": [3, 6, 9, 4], "seen": [0, 0, 1, 1], "arm": list("aaab")}
    assert records(visits)["start"].tolist() == [0, 3, 6, 0]
    with pytest.warns(ic.IcenpyWarning, match=r"kg for 2 subjects \(1, 2\)"):
        found = records(visits | {"kg": [70, 72, 75, 90], "ill": [False, True, True, True]})
    expected = {
        "id": [1, 1, 1, 2],
        "l": [6.0, 6, 6, 0],
        "u": [9.0, 9, 9, 4],
        "start": [0.0, 3, 6, 0],
        "arm": list("aaab"),
        "kg": [nan, 70, 72, nan],
        "ill": pd.array([None, False, True, None], "boolean"),
    }
    assert_frame_equal(found, pd.DataFrame(expected))


def test_rows_of_one_time_are_one_visit():
    found = records({"t": [0, 0, 5], "seen": [0, 0, 1], "kg": [70, nan, 1], "cm": [nan, 180, 1]})
    assert found[["start", "kg", "cm"]].to_numpy().tolist() == [[0, 70, 180]]


@pytest.mark.parametrize("reversals", ["first", "last"])
def test_every_value_is_the_latest_measured_by_its_start(reversals):
    rng = np.random.default_rng(3)
    visits = pd.DataFrame({"id": rng.integers(80, size=300), "t": rng.integers(-1, 9, size=300)})
    visits = visits.drop_duplicates()
    visits["seen"] = rng.choice([0, 0, 0, 1, nan], len(visits))
    visits["measured_at"] = visits["t"].where(rng.random(len(visits)) < 0.7)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ic.IcenpyWarning)
        found = records(visits, reversals=reversals)
    assert set(found["id"]) == set(visits["id"])
    assert not found.duplicated(["id", "start"]).any()
    assert (found.groupby("id")["start"].first() <= 0).all()
    for record in found.itertuples():
        own = visits[(visits["id"] == record.id) & ~(visits["t"] >= record.u)]
        np.testing.assert_equal(
            record.measured_at, own["measured_at"][own["t"] <= record.start].max()
        )
        assert set(own["t"]) <= set(found["start"][found["id"] == record.id])
