"""Curves that start late: they are not compared in silence, and checks still see every row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import icenpy as ic
from benchmarks.workloads import changing, trial

FORMULA = "cbind(l, u) ~ arm"


@pytest.fixture
def staggered():
    """Arm 1 enters on day 112, so its own curve starts there."""
    data = trial(400, jitter=0)
    return data.assign(e=112.0 * data.arm).query("l >= e")


def test_groups_that_start_apart_are_not_compared_in_silence(staggered):
    with pytest.warns(ic.IcenpyWarning, match="cannot be compared.*start_time=112"):
        fit = ic.ic_np(FORMULA, staggered, entry="e")
    stratified = ic.ic_sp(
        "cbind(l, u) ~ z + strata(arm)",
        staggered.assign(z=np.arange(len(staggered)) % 3),
        entry="e",
    )
    for apart in (fit, stratified):
        with pytest.warns(ic.IcenpyWarning, match="cannot be compared"):
            apart.standardize("arm", 365, "rmst", contrast="difference")
        together = apart.update(start_time=112).standardize("arm", 365, "rmst")
        assert "given T >= 112" in together.columns.name
        assert (together.estimate > 112).all()


@pytest.mark.parametrize("fitter", [ic.ic_np, ic.ic_sp])
def test_residuals_and_imputations_ignore_start_time(fitter):
    data = trial(200)
    # With entry at 0, both fits have the same solver.
    plain = fitter(FORMULA, data, entry=np.zeros(200))
    late = plain.update(start_time=150)
    assert_allclose(late.residuals(), plain.residuals())
    assert_allclose(late.imputeCens(seed=1), plain.imputeCens(seed=1))
    assert late.ic_sample(samples=50, seed=1).min(axis=None) >= 150


def test_the_checks_of_a_cox_model_allow_for_start_time():
    plain = ic.ic_sp(FORMULA, trial(600))
    late = plain.update(start_time=168)
    assert_allclose(ic.cox_zph(late), ic.cox_zph(plain), rtol=1e-5)
    ax = late.plot_fit("arm")
    assert ax.get_ylabel().endswith("given T > 168")
    npmle, model = (line.get_ydata() for line in ax.lines[:2])
    assert np.nanmax(np.abs(npmle - model)[100:]) < 0.15


@pytest.mark.filterwarnings("ignore:The visits are too far apart")
def test_pairwise_refuses_an_effect_that_changes_with_time():
    data = trial(200).assign(g=lambda d: d.arm.map({0: "a", 1: "b"}))
    fit = ic.ic_sp("cbind(l, u) ~ g + tt(g)", data, tt=lambda x, t: x * np.log(t))
    with pytest.raises(ic.IcenpyError, match="hazard_ratio"):
        fit.pairwise("g")


def test_a_first_record_that_starts_late_is_named():
    data = changing(100).query("start > 0")
    with pytest.warns(ic.IcenpyWarning, match="starts after time 0.*entry="):
        ic.ic_par("cbind(l, u) ~ marker", data, id="id", start="start")
