"""B-spline bases and the difference penalties that make them P-splines."""

import numpy as np

from icenpy._typing import Array


def bspline_basis(x: Array, knots: Array, degree: int = 3) -> Array:
    """The B-splines (n, K) at points ``x`` (n,) between the first and the last of ``knots``.

    ``knots`` increase strictly, and K is ``len(knots) + degree - 1``. The outer knots continue at
    the spacing of the two ends, so on equal spacing all the splines have one shape and a polynomial
    in the coefficients is a polynomial in x, as a difference penalty needs.
    """
    from scipy.interpolate import BSpline

    steps = np.arange(1, degree + 1)
    before = knots[0] - (knots[1] - knots[0]) * steps[::-1]
    after = knots[-1] + (knots[-1] - knots[-2]) * steps
    return BSpline.design_matrix(x, np.concatenate([before, knots, after]), degree).toarray()


def difference_matrix(size: int, order: int) -> Array:
    """The matrix (size - order, size) that takes differences of adjacent coefficients."""
    return np.diff(np.eye(size), order, axis=0)
