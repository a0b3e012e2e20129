"""Changing a formula, and fitting again without the caller's data or scope."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from icenpy import IcenpyError, IcenpyWarning
from icenpy.formula import build_model_data, update_formula

# A wrapper of our own would be the caller, and hide the names of the tests.
build = partial(build_model_data, fitter="m")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("y ~ a + b", ". ~ . - a", "y ~ b"),
        ("y ~ a", "~ . - a", "y ~ 1"),
        ("y ~ a * b", ". ~ . - b:a", "y ~ a + b"),
        ("y ~ a + b", "Surv(t, e) ~ .^2", "Surv(t, e) ~ a + b + a:b"),
        ("y ~ . - b", ". ~ . + log(z)", "y ~ a + `my var` + log(z)"),
        ("y ~ a + strata(g) + offset(z)", ". ~ . * b", "y ~ a + b + a:b + strata(g) + offset(z)"),
        ("y ~ a + strata(g) + cluster(k)", ". ~ . - strata(g)", "y ~ a + cluster(k)"),
        ("y ~ a + strata(g)", ". ~ b", "y ~ b"),
        ("y ~ a + tt(a)", ". ~ . - tt(a)", "y ~ a"),
        ("y ~ a - 1", ". ~ . + b", "y ~ a + b - 1"),
        ("y ~ a - 1", ". ~ . + 1", "y ~ a"),
        ("~ (a > 1)", "~ . + b", "~ (a > 1) + b"),
    ],
)
def test_a_dot_is_the_old_side(old, new, expected):
    assert update_formula(old, new, ("a", "b", "my var")) == expected


def test_removing_what_is_not_there_warns():
    with pytest.warns(IcenpyWarning, match="no agee to remove"):
        assert update_formula("y ~ age", ". ~ . - agee") == "y ~ age"


def test_a_term_within_an_interaction_cannot_be_dropped(timed):
    assert build("cbind(l, u) ~ g * x + z", timed).droppable_terms == ("z", "g:x")


def first_fit(data):
    power, dose, half = 2, np.arange(60.0), lambda x: x / 2  # noqa: F841
    built = build("cbind(l, u) ~ I(x^power) + dose + half(z)", data)
    dose[:] = 0
    return built


@pytest.mark.parametrize("store", [lambda one: one, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_refit_sees_the_data_and_scope_as_they_were(timed, store):
    timed.index = timed.index[::-1]
    built = store(first_fit(timed))
    timed.loc[:, "x"] = 0.0
    power, shift = 3, 1  # noqa: F841
    with built.source.reopened() as frame:
        again = build(update_formula(built.formula, ". ~ . + log(z + shift)"), frame)
    assert_array_equal(again.x, np.column_stack([built.x, np.log(timed["z"] + 1)]))
    assert list(again.frame) == ["l", "u", "x", "dose", "z"]


def test_a_pickle_holds_no_column_that_was_not_named(timed):
    built = build("cbind(l, u) ~ x", timed.assign(patient="confidential"))
    with built.source.reopened() as frame:
        assert build("cbind(l, u) ~ z", frame).names == ("z",)
    stored = pickle.dumps(built)
    assert b"confidential" not in stored
    reopened = pickle.loads(stored).source.reopened()
    with pytest.raises(IcenpyError, match="was pickled"), reopened as frame:
        build("cbind(l, u) ~ z", frame)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_refit_can_keep_the_rows(timed):
    weights = np.arange(60)
    built = build("cbind(l, u) ~ xna + z", timed, weights=weights)
    with built.source.reopened() as frame:
        assert_array_equal(build("cbind(l, u) ~ z", frame, weights=weights).weights, built.weights)
        assert build("cbind(l, u) ~ z", timed).n_dropped == 0
    with built.source.reopened(same_rows=False) as frame:
        assert build("cbind(l, u) ~ z", frame).n_dropped == 0 < built.n_dropped
