import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from icenpy.numerics.mcmc.chains import unwatched
from icenpy.numerics.mcmc.hamiltonian import Metric, State, Tuning, step, warm_up

pytestmark = pytest.mark.usefixtures("quiet_numpy")


def test_burn_in_learns_a_normal_posteriors_covariance():
    cov = np.diag([4.0, 0.01, 1, 25])
    cov[0, 1] = cov[1, 0] = 0.18
    precision = np.linalg.inv(cov)

    def density(q):
        return -q @ precision @ q / 2, -precision @ q

    rng, guess = np.random.default_rng(1), Metric(np.eye(2), np.ones(2))
    _, tuning = warm_up(density, np.ones(4), guess, 500, 0.8, rng, unwatched)
    assert_allclose(tuning.metric.root @ tuning.metric.root.T, cov[:2, :2], rtol=0.15)
    assert_allclose(tuning.metric.scales, [1, 5], rtol=0.15)


def test_retried_paths_leave_the_posterior_unchanged():
    """The logarithm of a gamma variable has a wall, which these steps are far too long for."""

    def density(q):
        return float(0.5 * q[0] - np.exp(q[0])), 0.5 - np.exp(q)

    rng, tuning = np.random.default_rng(2), Tuning(Metric(np.eye(1), np.empty(0)), 4.0, 4.0)
    ends, retried = [], 0
    for start in np.log(rng.gamma(0.5, size=(4000, 1))):
        state = State(start, *density(start))
        for _ in range(3):
            before, (state, move) = state, step(density, state, tuning, rng)
            retried += move.chance < 1e-3 and state is not before
        ends.append(state.point[0])
    assert retried > 1000
    assert stats.kstest(np.exp(ends), stats.gamma(0.5).cdf).pvalue > 0.01


def test_a_path_with_no_finite_density_is_a_divergence():
    state = State(np.zeros(1), 0.0, np.zeros(1))
    tuning = Tuning(Metric(np.eye(1), np.empty(0)))
    end, move = step(lambda q: (np.nan, q), state, tuning, np.random.default_rng(3))
    assert end is state
    assert move.diverged
