"""Names and functions from the calling code are stored with the fit."""

import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from icenpy.formula import build_model_data, model_matrix

SCRIPT = """
import pickle, sys
from icenpy.formula import build_model_data
knot = 1
def hinge(x):
    return (x - knot).clip(0)
built = build_model_data("cbind(x, x) ~ hinge(x)", {"x": [1, 2, 4]}, fitter="m")
knot = 100
sys.stdout.buffer.write(pickle.dumps(built))
"""


def test_lambdas_local_functions_and_values_survive_pickling(timed):
    knots, shift, unrelated = [0.0, 0.5], 2.0, threading.Lock()  # noqa: F841
    square = lambda x: (x + shift) ** 2  # noqa: E731, F841

    def bump(x):
        return np.exp(-shift * x**2)

    formula = "cbind(l, u) ~ square(z) + bump(x) + ns(x, knots = knots) + np.sin(z * shift)"
    built = build_model_data(formula, timed, fitter="m")
    shift = 3.0
    for spec in (built.spec, pickle.loads(pickle.dumps(built)).spec):
        assert_array_equal(spec.build(timed).x, built.x)


def test_a_function_from_a_script_is_loaded_in_another_process():
    stored = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True).stdout
    assert pickle.loads(stored).spec.build({"x": [7]}).x.tolist() == [[6]]


def test_a_function_that_cannot_be_copied_still_fits(timed):
    lock = threading.Lock()

    def guarded(x):
        with lock:
            return 2 * x

    built = build_model_data("cbind(l, u) ~ guarded(x)", timed, fitter="m")
    assert_array_equal(built.x[:, 0], 2 * timed["x"])


def test_a_comprehension_sees_the_names_of_its_function():
    power = 3  # noqa: F841
    (matrix,) = [model_matrix(text, {"x": [2]}) for text in ["~ I(x^power)"]]
    assert matrix.iloc[0, 1] == 8


@pytest.mark.parametrize("weights", [None, [0] + [1] * 59])
def test_changing_the_data_afterwards_does_not_change_the_fit(timed, weights):
    timed.index = [0, 1] * 30
    built = build_model_data("cbind(l, u) ~ x", timed, fitter="m", weights=weights)
    stored = pickle.loads(pickle.dumps(built))
    timed.loc[:, ["l", "x"]] = -1.0
    assert built.frame.equals(stored.frame)
    assert_array_equal([built.lower, built.x[:, 0]], [stored.lower, stored.x[:, 0]])
