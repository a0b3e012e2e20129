"""Residuals against their definitions, and the plots that check a fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import icenpy as ic
from tests.library.fitters import each, simulated, standard


def test_martingale_residuals_are_farringtons(cosmesis):
    fit = ic.ic_par("cbind(L, R) ~ group", cosmesis)
    before, after = (np.diag(fit.survival(cosmesis[end], cosmesis)) for end in "LR")
    logs = before * np.log(before) - after * np.log(np.where(after > 0, after, 1))
    assert_allclose(fit.residuals(), logs / (before - after))
    assert_allclose(fit.residuals("coxsnell")["lower"], -np.log(before), atol=1e-12)


@pytest.mark.parametrize("fitter", [ic.ic_par, ic.ic_sp, ic.survreg])
def test_dfbeta_is_the_derivative_in_a_rows_weight(fitter):
    data = simulated().assign(w=10_000)
    fit = fitter("cbind(l, u) ~ g + x", data, weights="w")
    fewer = fitter("cbind(l, u) ~ g + x", data.assign(w=data.w - (data.index == "s5")), weights="w")
    assert_allclose(fit.residuals("dfbeta").loc["s5"], fit.params - fewer.params, rtol=2e-3)


@each()
def test_every_fit_has_residuals_and_plots_of_its_fit(fitter):
    fit = standard(fitter)
    martingale, deviance = fit.residuals("martingale"), fit.residuals("deviance")
    assert list(martingale.index) == list(simulated().index)
    assert abs(martingale.mean()) < 0.15
    assert (np.sign(martingale) == np.sign(deviance)).all()
    assert len(fit.plot_fit("g").collections) == 2
    assert fit.plot_coxsnell().get_xlabel() == "Cox-Snell residual"


def test_the_plot_says_where_a_model_misses(diabetes):
    def legend(dist):
        ax = ic.ic_par("cbind(left, right) ~ 1", diabetes, dist=dist).plot_fit()
        return " ".join(text.get_text() for text in ax.get_legend().get_texts())

    assert int(legend("exponential").partition("Outside the band: ")[2].partition("%")[0]) > 50
