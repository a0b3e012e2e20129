from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from icenpy.numerics.mcmc.hamiltonian import (
    POINT,
    Metric,
    Tuning,
    evaluate,
    leapfrog,
    step,
    warm_up,
)

pytestmark = pytest.mark.usefixtures("quiet_numpy")


def integrator(density):
    """The leapfrog loop, uncompiled, around a function that gives a value and a gradient."""

    def filled(model, point, gradient):
        value, gradient[:] = density(point)
        return value

    return partial(getattr(leapfrog, "py_func", leapfrog), filled, None)


def test_burn_in_learns_a_normal_posteriors_covariance():
    cov = np.diag([4.0, 0.01, 1, 25])
    cov[0, 1] = cov[1, 0] = 0.18
    precision = np.linalg.inv(cov)

    def density(q):
        return -q @ precision @ q / 2, -precision @ q

    rng, guess = np.random.default_rng(1), Metric(np.eye(2), np.ones(2))
    integrate = integrator(density)

    def iterate(state, tuning, most):
        return step(integrate, state, tuning, rng, most)

    _, tuning = warm_up(iterate, evaluate(integrate, np.ones(4)), guess, 500, 0.8)
    assert_allclose(tuning.metric.root @ tuning.metric.root.T, cov[:2, :2], rtol=0.15)
    assert_allclose(tuning.metric.scales, [1, 5], rtol=0.15)


def test_retried_paths_leave_the_posterior_unchanged():
    """The logarithm of a gamma variable has a wall, which these steps are far too long for."""

    def density(q):
        return float(0.5 * q[0] - np.exp(q[0])), 0.5 - np.exp(q)

    rng, tuning = np.random.default_rng(2), Tuning(Metric(np.eye(1), np.empty(0)), 4.0, 4.0)
    ends, retried = [], 0
    for start in np.log(rng.gamma(0.5, size=(4000, 1))):
        state = evaluate(integrator(density), start)
        for _ in range(3):
            before, (state, move) = state, step(integrator(density), state, tuning, rng)
            retried += move.chance < 1e-3 and state is not before
        ends.append(state.phase[POINT, 0])
    assert retried > 1000
    assert stats.kstest(np.exp(ends), stats.gamma(0.5).cdf).pvalue > 0.01


def test_a_path_with_no_finite_density_is_a_divergence():
    state = evaluate(integrator(lambda q: (0.0, q)), np.zeros(1))
    tuning = Tuning(Metric(np.eye(1), np.empty(0)))
    end, move = step(integrator(lambda q: (np.nan, q)), state, tuning, np.random.default_rng(3))
    assert end is state
    assert move.diverged
