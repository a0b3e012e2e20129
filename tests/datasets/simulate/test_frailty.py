import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import icenpy as ic
from icenpy.datasets.simulate.frailty import REGISTRY_FACTORS


def test_given_its_frailties_the_design_is_the_papers_weibull_model():
    data = ic.sim_frailty(20_000, 2000, variance=0.5, seed=1)
    fit = ic.ic_par("cbind(l, u) ~ x1 + x2 + x3 + x4 + offset(log(frailty))", data)
    truth = [np.log(0.75), -0.1 / 0.75, 0.5, -0.5, 0.5, 0.5]
    assert (abs(fit.params - truth) < 3.5 * fit.bse).all()
    assert data.l[np.isinf(data.u)].nunique() == 1


@pytest.mark.parametrize(
    ("dist", "scale", "mean"), [("gamma", np.asarray, 1), ("lognormal", np.log, 0)]
)
def test_frailties_have_the_variance_asked_for(dist, scale, mean):
    values = scale(ic.sim_frailty(20_000, 20_000, 0.5, dist, seed=2).frailty)
    assert_allclose([values.mean(), values.var()], [mean, 0.5], atol=0.03)


def test_the_registry_has_the_papers_size_and_effects():
    data = ic.sim_registry(patient_variance=0, seed=3)
    terms = " + ".join(REGISTRY_FACTORS)
    formula = f"Surv(time, died) ~ {terms} + offset(log(clinic_frailty))"
    fit = ic.ic_par(formula, data, dist="exponential")
    effects = [b for levels in REGISTRY_FACTORS.values() for _, b in list(levels.values())[1:]]
    assert (len(data), data.clinic.nunique(), len(effects)) == (10_000, 47, 16)
    assert (abs(fit.params - [-np.log(0.025), *effects]) < 3.5 * fit.bse).all()


@pytest.mark.parametrize("simulate", [ic.sim_frailty, ic.sim_registry])
def test_a_seed_repeats_the_data(simulate):
    pd.testing.assert_frame_equal(simulate(200, seed=4), simulate(200, seed=4))


@pytest.mark.parametrize(
    ("simulate", "options", "named"),
    [
        (ic.sim_frailty, {"n": 10, "clusters": 11}, "clusters must be at most n"),
        (ic.sim_frailty, {"variance": -1}, "variance"),
        (ic.sim_frailty, {"variance": 1e6}, "most frailties are 0"),
        (ic.sim_frailty, {"dist": "stable"}, "dist"),
        (ic.sim_registry, {"patient_variance": np.nan}, "patient_variance"),
    ],
)
def test_bad_arguments_are_named(simulate, options, named):
    with pytest.raises(ic.IcenpyError, match=named):
        simulate(**options, seed=5)
