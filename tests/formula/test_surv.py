import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan
from numpy.testing import assert_array_equal

from icenpy import IcenpyError, IcenpyWarning
from icenpy.formula import Surv, build_model_data

build = partial(build_model_data, fitter="m")


# What survival 3.5.3 prints, less the spaces that end a line.
@pytest.mark.parametrize(
    ("surv", "printed"),
    [
        (Surv([1, 2.5, 10, nan], [1, 0, 1, 1]), "[1]  1.0   2.5+ 10.0    NA"),
        (Surv([1 / 3, 100.12345], event=[False, True]), "[1]   0.3333333+ 100.1234500"),
        (
            Surv([1, nan, 10, 3, nan, 0], [1, 2.5, inf, 14, nan, 4], type="interval2"),
            "[1]  1.0        2.5-      10.0+      [ 3.0, 14] NA         [ 0.0,  4]",
        ),
        (
            Surv(np.arange(1, 21), [0, 1] * 10),
            " [1]  1+  2   3+  4   5+  6   7+  8   9+ 10  11+ 12  13+ 14  15+ 16  17+ 18  19+\n"
            "[20] 20",
        ),
    ],
)
def test_it_prints_as_in_r(surv, printed):
    assert repr(surv) == printed


def test_an_object_in_scope_or_in_a_column_is_the_response(timed):
    expected = build("cbind(l, u) ~ x", timed)
    y, x = Surv(timed["l"], timed["u"], type="interval2"), timed["x"]  # noqa: F841
    columns = timed[["x"]].assign(z=y)
    for built in (build("y ~ x", timed), build("y ~ x", None), build("z ~ .", columns)):
        built = pickle.loads(pickle.dumps(built))
        assert_array_equal([built.lower, built.upper], [expected.lower, expected.upper])
        assert_array_equal(built.x, expected.x)
    assert_array_equal(built.spec.build(columns[::-1], response=True).upper, timed["u"][::-1])


def test_a_column_follows_its_rows(timed):
    timed["y"] = Surv(timed["l"], timed["u"], type="interval2")
    moved = pd.concat([timed[timed["x"] > 0], timed[:5]]).sort_values("z")
    moved = moved.merge(pd.DataFrame({"g": ["a", "b"], "new": [1, 2]}), on="g").dropna(subset="y")
    assert_array_equal(build("y ~ 1", moved).upper, moved["u"])
    assert f"{timed['z'][1]}+" in str(timed[["y", "x"]])
    with pytest.warns(IcenpyWarning, match=r"row 99.*both bounds"):
        build("y ~ 1", timed.reindex([0, 1, 99]))


def test_an_object_is_not_matched_to_rows_that_have_moved(timed):
    y = Surv(timed["z"], timed["k"] > 1)  # noqa: F841
    with pytest.raises(IcenpyError, match="index of y"):
        build("y ~ x", timed.sort_values("x"))


def test_durations_stay_durations():
    y = Surv(pd.to_timedelta([36, 48], unit="h"), [1, 0])  # noqa: F841
    built = build("y ~ 1", None)
    assert (built.time_unit, list(built.lower)) == ("days", [1.5, 2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], [2, 3], [1, 0]), "entry=.*id= and start="),
        (([1, 2], [3, 4]), "interval2"),
        (([1, 5], [3, 4], None, "interval2"), "above its upper bound in row 1"),
        (([1, 2], [1, 0, 1]), "2 values"),
    ],
)
def test_bad_arguments_raise(arguments, message):
    with pytest.raises(IcenpyError, match=message):
        Surv(*arguments)


def test_it_is_no_covariate(timed):
    with pytest.raises(IcenpyError, match="alone on the left"):
        build("cbind(l, u) ~ y", timed.assign(y=Surv(timed["z"])))
