import numpy as np
import pytest
from numpy.testing import assert_allclose

from icenpy.numerics.observations import Observations
from icenpy.numerics.parametric.baselines import BASELINES
from icenpy.numerics.parametric.likelihood import likelihood_of
from icenpy.numerics.parametric.model import MODELS, ParametricModel
from tests import plain_parametric
from tests.support import numerical_jacobian

pytestmark = pytest.mark.usefixtures("quiet_numpy")
every_model = pytest.mark.parametrize(("kind", "dist"), [(m, d) for m in MODELS for d in BASELINES])


def make(kind, dist, sample, q=0.6):
    family = BASELINES[dist]
    model = ParametricModel(kind, family, sample.x.shape[1])
    baseline = [0.3, -0.5] if dist == "gompertz" else family.pack(0.2, -0.3, q)
    theta = model.pack(baseline=baseline, beta=np.array([0.4, -0.2])[: sample.x.shape[1]])
    return likelihood_of(model, sample), theta


def every_kind_of_row():
    rng = np.random.default_rng(1)
    lower = rng.uniform(0.2, 2, 40)
    upper = lower + rng.uniform(0.1, 2, 40)
    lower[:10], upper[10:20], upper[20:30] = 0, np.inf, lower[20:30]
    entry = lower * rng.random(40) * (rng.random(40) < 0.5)
    return Observations(
        lower,
        upper,
        rng.normal(size=(40, 2)),
        rng.normal(size=40) / 4,
        rng.uniform(1, 3, 40),
        entry,
    )


def intervals(lower, upper):
    n = len(lower)
    return Observations(np.array(lower), np.array(upper), np.zeros((n, 0)), np.zeros(n), np.ones(n))


@every_model
@pytest.mark.parametrize("q", [0.6, -0.4])
def test_values_match_scipy(kind, dist, q):
    sample = every_kind_of_row()
    likelihood, theta = make(kind, dist, sample, q)
    thetas = np.array([theta, theta + 0.1])
    expected = np.array([plain_parametric.pointwise(kind, dist, one, sample) for one in thetas])
    assert_allclose(likelihood.pointwise(thetas), expected, rtol=1e-9)
    assert_allclose(likelihood.values(thetas), expected @ sample.weights, rtol=1e-10)
    assert_allclose(likelihood.derivatives(theta)[0], expected[0] @ sample.weights, rtol=1e-10)


@every_model
@pytest.mark.parametrize("q", [0.6, 0.0])
def test_derivatives_match_finite_differences(kind, dist, q):
    sample = every_kind_of_row()
    likelihood, theta = make(kind, dist, sample, q)
    _, gradient, hessian = likelihood.derivatives(theta)
    scores = numerical_jacobian(lambda at: likelihood.pointwise(at[None])[0], theta)
    assert_allclose(likelihood.scores(theta), scores, rtol=1e-5, atol=1e-6)
    assert_allclose(gradient, sample.weights @ scores, rtol=1e-5, atol=1e-5)
    expected = numerical_jacobian(lambda at: likelihood.derivatives(at)[1], theta, 1e-4)
    assert_allclose(hessian, expected, rtol=1e-5, atol=1e-4)


@every_model
@pytest.mark.parametrize("width", [1e-12, 1e-9, 1e-6, 2e-5])
def test_a_narrow_interval_is_density_times_width(kind, dist, width):
    upper = 1.5 + width
    middle = (1.5 + upper) / 2
    likelihood, theta = make(kind, dist, intervals([1.5, middle, 0.5], [upper, middle, 4.0]))
    narrow, exact, _ = likelihood.pointwise(theta[None])[0]
    assert narrow == pytest.approx(exact + np.log(upper - 1.5), abs=1e-9)


@every_model
def test_intervals_far_in_either_tail_keep_their_digits(kind, dist):
    start, stop = (30, 300) if dist == "gompertz" else (3e3, 3e30)  # its H is exp(t)
    sample = intervals([1e-200, 0, start, start], [1e-100, 1e-100, stop, np.inf])
    likelihood, theta = make(kind, dist, sample)
    early, left, late, right = likelihood.pointwise(theta[None])[0]
    assert -np.inf < early < -200
    assert -np.inf < late < -9
    assert (early, late) == pytest.approx((left, right), rel=1e-12)
    assert all(np.isfinite(part).all() for part in likelihood.derivatives(theta))
