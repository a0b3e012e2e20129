"""New data goes through the rules that the fitted data settled."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from icenpy import IcenpyError, IcenpyWarning
from icenpy.formula import build_model_data

SPECIALS = ("offset", "strata", "cluster", "frailty")


def build(right, data, scope=None, **options):
    formula = f"cbind(l, u) ~ {right}"
    return build_model_data(formula, data, fitter="m", specials=SPECIALS, scope=scope, **options)


def hinge(x, at):
    return np.maximum(x - at, 0)


def centred(x):
    return x - x.mean()


@pytest.mark.parametrize(
    "right",
    [
        "g * h + ord + lg",
        "factor(k, labels = c('p', 'q', 'r')) + relevel(cat, 'hi') + C(g, Sum)",
        "as.numeric(cat) + as.numeric(factor(g)) + I(ord > 'lo')",
        "poly(x, 3) + scale(z) + standardize(k)",
        "bs(x, df = 5) + ns(z, knots = quantile(z, 1:2 / 3))",
        "cut(x, 3) + cut(z, quantile(z), include.lowest = TRUE)",
        "I(x - mean(x)) + I(z > median(z)) + scale(log(z / np.max(z)))",
        "ifelse(x > 0, 'up', 'down') + interaction(h, lg) + I(k %in% c(1, 2))",
        "hinge(x, at = median(x)) + np.log(z) + I(k * T * pi)",
    ],
)
def test_one_row_alone_gets_the_values_it_had_in_the_fit(right, timed):
    built = build(right, timed)
    spec = pickle.loads(pickle.dumps(built)).spec
    for row in (0, 2, 17):
        alone = {name: timed[name].iloc[row] for name in spec.columns}
        assert_allclose(spec.build(alone).x, built.x[[row]], atol=1e-12)


def test_a_missing_value_gives_a_missing_row(timed):
    built = build("g + I(x > 0) + ns(z, 2) + offset(k) + strata(h)", timed)
    new = timed[["g", "x", "z", "k", "h"]][:6].astype(object).set_axis(list("abcdef"))
    for i in range(5):
        new.iloc[i, i] = None
    rows = built.spec.build(new)
    assert list(rows.missing) == [True] * 5 + [False]
    assert np.isnan(rows.x[:5]).all()
    assert np.isnan(rows.offset[:5]).all()
    assert not rows.strata[:5].any()
    last = rows.take([5])
    assert (list(last.index), last.strata[0]) == (["f"], built.strata.codes[5])
    assert_allclose(last.x, built.x[[5]])
    assert built.spec.build(dict.fromkeys(new)).missing.all()


@pytest.mark.parametrize(
    ("right", "new", "message"),
    [
        ("g", {"g": ["a", "zz"]}, "g has 'zz'.*'a', 'b', 'c'"),
        ("g", {"g": 1}, "g has '1'"),
        ("cat", {"cat": "top"}, "'top'"),
        ("factor(k)", {"k": 3}, "'3'"),
        ("factor(k, levels = c(1, 2, 3, 10))", {"k": 3}, "'3'"),
        ("lg", {"lg": 2}, "'2'"),
        ("x", {"x": "high"}, "needs numbers"),
        ("x", {"x": np.inf}, "infinite"),
        ("x", {"x": []}, "no rows"),
        ("x + log(z) + g", {"x": 1}, "no column 'z', 'g'"),
        ("strata(g)", {"g": "zz"}, "'zz'"),
        ("strata(k, I(z + k > 10))", {"k": 1, "z": 20}, "combination"),
        ("frailty(g)", {"g": "zz"}, "'zz'"),
        ("centred(x)", {"x": [1, 2]}, "depends on the other rows"),
    ],
)
def test_new_data_that_the_fit_cannot_describe_raises(right, new, message, timed):
    spec = build(right, timed).spec
    with pytest.raises(IcenpyError, match=message):
        spec.build(new)


def test_a_level_may_be_spelled_as_a_number_or_as_text(timed):
    spec = build("k + lg", timed.astype({"k": "category"})).spec
    for k, flag in ((10, True), (10.0, 1), ("10", "TRUE")):
        assert_array_equal(spec.build({"k": k, "lg": flag}).x, [[0, 1, 1]])


def test_clusters_and_frailties_are_not_needed(timed):
    spec = build("x + cluster(k) + frailty(g)", timed).spec
    assert spec.columns == ("x",)
    assert spec.build({"x": 1}).frailties[0].tolist() == [-1]
    assert spec.build({"x": 1, "g": "c"}).frailties[0].tolist() == [2]


def test_new_bounds_are_read_and_checked_on_request(timed):
    spec = build("x", timed.assign(e=0), entry="e").spec
    new = pd.DataFrame({"l": [None, None, 1], "u": [2, None, None], "x": 0})
    rows = spec.build(new, response=True)
    assert_array_equal([rows.lower, rows.upper], [[0, np.nan, 1], [2, np.nan, np.inf]])
    assert (list(rows.missing), rows.entry) == ([False, True, False], None)
    assert spec.build(new.assign(e=0.5), response=True).lower[0] == 0.5
    with pytest.raises(IcenpyError, match="above its upper bound in row 0"):
        spec.build(new.assign(l=3), response=True)
    with pytest.raises(IcenpyError, match="no column 'l', 'u'"):
        spec.build({"x": 0}, response=True)


def test_the_coding_of_events_is_kept_for_new_data():
    built = build_model_data("Surv(t, s) ~ 1", {"t": [1, 2], "s": [1, 2]}, fitter="m")
    assert built.spec.build({"t": 5, "s": 1}, response=True).upper[0] == np.inf


def test_names_from_the_caller_are_stored_with_the_fit(timed):
    knots, power, dose = np.array([0.0, 1.0]), 2, timed["k"].to_numpy(float)
    formula = "cbind(l, u) ~ ns(x, knots = knots) + I(z^power) + dose"
    built = build_model_data(formula, timed, fitter="m")
    assert_array_equal(built.x[:, -2], timed["z"] ** power)
    knots += 0.5
    assert built.spec.columns == ("x", "z", "dose")
    assert_array_equal(built.spec.build(timed.assign(dose=dose, power=3)).x, built.x)


def test_a_column_wins_over_the_callers_name(timed):
    assert_array_equal(build("x", timed, {"x": np.zeros(60)}).x[:, 0], timed["x"])


def test_a_function_cannot_change_the_data(timed):
    def doubled(x):
        x *= 2
        return x

    before = timed["x"].copy()
    assert_array_equal(build("doubled(x)", timed, {"doubled": doubled}).x[:, 0], 2 * before)
    assert_array_equal(timed["x"], before)


def test_splines_continue_past_the_data(timed):
    beyond = {"x": [5, 6, 7]}
    line = build("ns(x, 3)", timed).spec.build(beyond).x
    assert_allclose(np.diff(line, 2, axis=0), 0, atol=1e-12)
    with pytest.warns(IcenpyWarning, match="outside the boundary knots"):
        build("bs(x, 4)", timed).spec.build(beyond)
