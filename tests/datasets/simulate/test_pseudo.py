"""The designs of Han, Andrei and Tsui."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import icenpy as ic
from icenpy.datasets.simulate.pseudo import DESIGNS

# The paper's survival functions, with its coefficients.
SURVIVAL = {
    ("ph", "A"): lambda t, z1, z2: np.exp(-(t**4) / 4 * np.exp(0.5 * z1 - z2)),
    ("ph", "B"): lambda t, z1, z2: np.exp(-(t**5) / 5 * np.exp(0.5 * z1 - z2)),
    ("po", "A"): lambda t, z1, z2: 1 / (1 + np.expm1(t) * np.exp(z1 + 2 * z2)),
    ("po", "B"): lambda t, z1, z2: 1 / (1 + np.expm1(t) * np.exp(z1 + z2)),
    ("aft", "A"): lambda t, z1, z2: np.exp(1 - np.exp(t * np.exp(-z1 + 0.5 * z2))),
    ("aft", "B"): lambda t, z1, z2: np.exp(1 - np.exp(t * np.exp(-z1 - 0.5 * z2))),
}


@pytest.mark.parametrize("key", DESIGNS, ids=" ".join)
def test_times_follow_the_papers_model_and_have_the_stated_quartiles(key):
    data = ic.sim_pseudo(100_000, *key, "none", seed=1)
    shares = SURVIVAL[key](data.l, data.z1, data.z2)
    assert_allclose(shares.quantile([0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.006)
    assert data[["z1", "z2"]].corrwith(shares).abs().max() < 0.012
    assert_allclose([(data.l < q).mean() for q in DESIGNS[key].quartiles], [0.25, 0.75], atol=0.007)


@pytest.mark.parametrize("censoring", ["paper", "visits"])
def test_intervals_hold_the_times_and_are_twice_the_papers_w_wide(censoring):
    data, exact = (ic.sim_pseudo(20_000, censoring=kind, seed=1) for kind in (censoring, "none"))
    assert ((data.l < exact.l) & (exact.l <= data.u)).all()
    spread = np.diff(exact.l.quantile([0.25, 0.75]))[0]
    assert (data.u - data.l).mean() == pytest.approx(2 * spread, rel=0.06)


@pytest.mark.parametrize("name", ["n", "model", "scenario", "censoring", "seed"])
def test_a_bad_option_is_named(name):
    with pytest.raises(ic.IcenpyError, match=f"^{name} must"):
        ic.sim_pseudo(**{name: "nonsense"})
