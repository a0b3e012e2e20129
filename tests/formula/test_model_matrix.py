import numpy as np
import pytest

from icenpy.formula import model_matrix
from tests.support import reference


@pytest.mark.filterwarnings("ignore::icenpy.IcenpyWarning")
@pytest.mark.parametrize("case", reference("formula_cases"), ids=lambda case: case["formula"])
def test_matrix_is_the_one_r_builds(case, table):
    matrix = model_matrix(case["formula"], table)
    assert list(matrix.columns) == case["names"]
    assert len(matrix) == case["rows"]
    np.testing.assert_allclose(matrix.iloc[0], case["first_row"], rtol=0, atol=1e-8)
    checksum = np.arange(1, len(matrix) + 1) @ matrix.to_numpy()
    np.testing.assert_allclose(checksum, case["checksum"], rtol=1e-10, atol=1e-8)
