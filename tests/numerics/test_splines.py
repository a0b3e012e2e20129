import numpy as np
import pytest
from numpy.testing import assert_allclose

from icenpy.numerics.splines import bspline_basis, difference_matrix


@pytest.mark.parametrize("degree", [0, 1, 2, 3])
def test_the_splines_add_up_to_one_on_uneven_knots_ends_included(degree):
    basis = bspline_basis(np.linspace(0, 7, 50), np.array([0, 1, 1.5, 4, 7]), degree)
    assert basis.shape == (50, 4 + degree)
    assert basis.min() >= 0
    assert_allclose(basis.sum(axis=1), 1)


def test_cubic_splines_on_even_knots_have_the_textbook_values():
    basis = bspline_basis(np.array([0.0, 0.5]), np.arange(3.0))
    assert_allclose(basis * 48, [[8, 32, 8, 0, 0], [1, 23, 23, 1, 0]], atol=1e-12)


def test_third_differences_leave_a_parabola_unpenalised():
    x = np.linspace(0, 1, 40)
    basis = bspline_basis(x, np.linspace(0, 1, 8))
    parabola, cubic = np.linalg.lstsq(basis, np.c_[(x - 0.3) ** 2, x**3])[0].T
    assert_allclose(difference_matrix(10, 3) @ parabola, 0, atol=1e-12)
    assert_allclose(difference_matrix(10, 3) @ cubic, 6 / 7**3)
