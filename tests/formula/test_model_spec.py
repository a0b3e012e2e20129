"""What icenpy relies on in formulaic, and what a user can do with the spec."""

import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from icenpy import IcenpyError
from icenpy.formula import build_model_data, model_matrix


def test_the_spec_rebuilds_the_matrix_from_the_users_columns(timed):
    built = build_model_data("cbind(l, u) ~ g * ns(x, 2) + ord + h:I(k^2)", timed, fitter="m")
    spec = pickle.loads(pickle.dumps(built.model_spec))
    assert isinstance(spec, formulaic.ModelSpec)
    assert spec.column_names == built.names
    assert spec.required_variables == {"g", "x", "ord", "h", "k"}
    assert spec.term_slices["g"] == slice(0, 2)
    assert spec.factor_contrasts["g"].get_coding_matrix().loc["c"].to_dict() == {"gb": 0, "gc": 1}
    expected = pd.DataFrame(built.x, columns=built.names)[5:8]
    pd.testing.assert_frame_equal(spec.get_model_matrix(timed[5:8]), expected)
    pd.testing.assert_frame_equal(formulaic.model_matrix(spec, timed[5:8]), expected)
    assert_array_equal(spec.subset("g - 1").get_model_matrix(timed), built.x[:, :2])


def test_the_spec_never_takes_an_unknown_level_for_the_reference(timed):
    spec = build_model_data("cbind(l, u) ~ g", timed, fitter="m").model_spec
    assert np.isnan(spec.get_model_matrix({"g": ["a", None]}).iloc[1]).all()
    with pytest.raises(IcenpyError, match="not seen"):
        spec.get_model_matrix({"g": ["new"]})


def test_a_formula_without_terms_has_an_empty_spec(timed):
    spec = build_model_data("cbind(l, u) ~ 1", timed, fitter="m").model_spec
    assert spec.get_model_matrix(timed).shape == (60, 0)


def test_no_name_loses_a_column():
    data = {"__g": ["{a}", "__b", "c:d"], "x": [1, 2, 3]}
    matrix = model_matrix("~ `__g`:x - 1", data)
    assert list(matrix) == ["`__g`__b:x", "`__g`{a}:x", "`__g`c:d:x"]
    assert_array_equal(matrix, [[0, 1, 0], [2, 0, 0], [0, 0, 3]])
    with pytest.raises(IcenpyError, match="columns of one name"):
        model_matrix("~ h * hv", {"h": ["u", "v"], "hv": [1, 2]})
