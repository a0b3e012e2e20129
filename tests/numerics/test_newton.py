import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize

from icenpy.numerics import newton


def test_finds_the_top_of_a_curved_ridge():
    def objective(x):
        return -optimize.rosen(x), -optimize.rosen_der(x), -optimize.rosen_hess(x)

    found = newton.maximise(objective, np.array([-1.2, 1.0]))
    assert found.converged
    assert_allclose(found.theta, 1, atol=1e-6)


def test_names_the_direction_in_which_there_is_no_maximum():
    def objective(x):
        rest = np.exp(-x[1])
        return -(x[0] ** 2) - rest, np.array([-2 * x[0], rest]), np.diag([-2, -rest])

    found = newton.maximise(objective, np.array([1.0, 0.0]))
    assert not found.converged
    assert list(newton.moved_by(found.unidentified, np.eye(2))) == [False, True]


def test_running_out_of_iterations_is_not_convergence():
    def objective(x):
        return x[0], np.ones(1), np.zeros((1, 1))

    assert not newton.maximise(objective, np.zeros(1), max_iterations=5).converged


def test_short_steps_along_a_ridge_whose_curvature_is_rounding_are_not_convergence():
    def objective(x):
        return 1e-9 * x[1] - x[0] ** 2, np.array([-2 * x[0], 1e-9]), np.diag([-2, -3e-7])

    found = newton.maximise(objective, np.array([1.0, 0.0]))
    assert list(newton.moved_by(found.unidentified, np.eye(2))) == [False, True]
    assert not found.converged
