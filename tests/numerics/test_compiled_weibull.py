"""The compiled Weibull likelihood against the plain one."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from icenpy.numerics.censored import CensoredLikelihood
from icenpy.numerics.observations import Observations
from icenpy.numerics.parametric.baselines import BASELINES
from icenpy.numerics.parametric.compiled_weibull import compiled_weibull
from icenpy.numerics.parametric.likelihood import likelihood_of
from icenpy.numerics.parametric.model import ParametricModel

pytestmark = pytest.mark.usefixtures("quiet_numpy")


def simulated(p=2, n=3001):
    rng = np.random.default_rng(1)
    lower, kind = rng.uniform(0.2, 2, n), rng.integers(5, size=n)
    upper = lower + np.choose(kind, [rng.random(n), np.inf, 0, 1e-7, 10 ** rng.uniform(-4, 4, n)])
    lower[kind == 0] = 0
    return Observations(lower, upper, rng.normal(size=(n, p)), np.zeros(n), np.ones(n))


def with_everything(rows):
    rng, n = np.random.default_rng(2), len(rows)
    return replace(
        rows,
        offset=rng.normal(size=n),
        weights=rng.uniform(0.5, 3, n),
        entry=rows.lower * rng.random(n),
        strata=rng.integers(3, size=n),
        extra={"rtrunc": np.where(rng.random(n) < 0.5, np.inf, 2 * rows.upper)},
    )


@pytest.mark.parametrize("kind", ["ph", "aft"])
@pytest.mark.parametrize("dist", ["weibull", "exponential"])
@pytest.mark.parametrize(
    "rows",
    [simulated(), simulated(p=0), with_everything(simulated())],
    ids=["plain", "no covariates", "weights, offset, truncation and strata"],
)
def test_it_gives_the_plain_values(kind, dist, rows, monkeypatch):
    model = ParametricModel(kind, BASELINES[dist], rows.x.shape[1], 1 if rows.strata is None else 3)
    plain = likelihood_of(model, rows)
    quick = compiled_weibull(model, plain)
    near = np.random.default_rng(3).normal(size=(20, model.size)) / 3
    far = np.vstack([near * 10, near * 100, near * 5000, near * np.nan])
    found, expected = quick.values(far), plain.values(far)
    # At a shape such as 1e-13, the plain one rounds an interval's probability to 0.
    lost = ~np.isfinite(expected)
    assert_allclose(found[~lost], expected[~lost], rtol=1e-9)
    assert not (found[lost] > -1e6).any()

    # The last lie so close to the first that they are found from its values.
    near = np.vstack([near, near[0] + near / 30, near[0] + near / 1000])
    expected = plain.values(near)
    monkeypatch.delattr(CensoredLikelihood, "values")  # so that it cannot fall back
    assert_allclose(quick.values(near), expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("kind", "dist", "more"),
    [
        ("po", "weibull", {}),
        ("ph", "lnorm", {}),
        ("ph", "gompertz", {}),
        ("ph", "weibull", {"n_cure": 1}),
        ("aft", "weibull", {"n_shape": 2}),
    ],
)
def test_other_models_are_left_alone(kind, dist, more):
    rows = simulated(n=20)
    model = ParametricModel(kind, BASELINES[dist], 2, **more)
    plain = likelihood_of(model, replace(rows, extra={"shape": rows.x}))
    assert compiled_weibull(model, plain) is None
