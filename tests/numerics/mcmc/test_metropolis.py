from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from icenpy.models.ic_bayes.views import Pivoted
from icenpy.numerics.mcmc.chains import run_chains, unwatched
from icenpy.numerics.mcmc.diagnostics import diagnose
from icenpy.numerics.mcmc.metropolis import AdaptiveMetropolis
from icenpy.numerics.mcmc.proposals import Mixture, Student, View

pytestmark = pytest.mark.usefixtures("quiet_numpy")


def skewed(points):
    """Gamma(2) and, given that, a normal about it with SD 0.3."""
    first, second = points.T
    return np.where(first > 0, np.log(first) - first - (second - first) ** 2 / 0.18, -np.inf)


def sampler(spread=1.0, **changes):
    student = Student(np.ones(2), spread * np.eye(2))
    proposal = Mixture((View(),), (student,), np.ones(1))
    plain = AdaptiveMetropolis(skewed, proposal, student.root, 3000, 500, 1, 100, True, 0.25)
    return replace(plain, **changes)


@pytest.mark.parametrize("freedom", [4.0, 200.0])
def test_a_proposals_density_is_that_of_its_draws(freedom):
    student = Student(np.array([0.0, 1.0]), np.array([[0.5, 0.0], [0.6, 1.0]]), freedom)
    view = Pivoted(0, -1.0, 0.2, np.array([False, True]), np.array([0.0, 0.5]))
    mixture = Mixture((View(), view), (student, student), np.array([0.3, 0.7]))
    draws = mixture.draw(200_000, np.random.default_rng(1))
    # Any density, divided by the proposal's, has mean 1 over its draws.
    for centre, variance in (([0, 1], 0.05), ([1.5, 3], 0.2), ([-1, -2], 0.2)):
        other = stats.multivariate_normal(centre, variance).logpdf(draws)
        ratios = np.exp(other - mixture.log_density(draws))
        assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.15


@pytest.mark.parametrize(
    "chain",
    [sampler(), sampler(1e-3), sampler(100.0), sampler(30.0, learn=False)],
    ids=["fair", "too narrow", "too wide", "walk alone"],
)
def test_the_draws_are_exact_whatever_the_first_proposal(chain):
    chains = run_chains(chain, 2, 1, np.random.default_rng(1), n_jobs=1, progress=False)
    first, second = np.stack([found.draws for found in chains]).transpose(2, 0, 1)
    gaps = np.dstack([first - 2, first**2 - 6, second - 2, (second - first) ** 2 - 0.09])
    mixing = diagnose(gaps)
    assert (np.abs(gaps.mean(axis=(0, 1))) < 4 * mixing.mcse).all()
    assert mixing.ess.min() > 100


@pytest.mark.parametrize("aim", [0.15, 0.6])
def test_the_walk_is_tuned_to_the_acceptance_rate(aim):
    chain = sampler(30.0, learn=False, draws=1000, accept_rate=aim)
    rates = chain(np.random.default_rng(1), unwatched).rates
    assert rates.step_rate == pytest.approx(aim, abs=0.1)


def test_thinning_keeps_every_third_iteration_and_all_are_counted():
    counted = []
    thinned = sampler(draws=700, thin=3)(np.random.default_rng(1), counted.append)
    whole = sampler(draws=2100)(np.random.default_rng(1), unwatched)
    np.testing.assert_array_equal(thinned.draws, whole.draws[2::3])
    np.testing.assert_allclose(thinned.log_densities, skewed(thinned.draws))
    assert sum(counted) == 500 + 2100
