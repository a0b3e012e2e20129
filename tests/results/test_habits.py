"""What an R user types without thinking."""

import pytest
from maketables import ETable

import icenpy as ic
from tests.library.fitters import each, standard


@each("regression")
def test_printing_a_fit_shows_its_coefficients(fitter):
    fit = standard(fitter)
    assert f"{fit.params['gb']:.4f}" in str(fit)
    assert f"{fit.params['gb']:.4f}</td>" in fit._repr_html_()


@pytest.mark.parametrize(
    ("theirs", "ours"), [("llk", "llf"), ("vcov", "cov_params"), ("confint", "conf_int")]
)
def test_rs_member_names_ours(mice, theirs, ours):
    with pytest.raises(AttributeError, match=f"Use {ours}"):
        getattr(ic.ic_par("cbind(l, u) ~ grp", mice), theirs)


def test_rs_argument_says_what_to_use(mice):
    with pytest.raises(TypeError, match="Select the rows first"):
        ic.survreg("cbind(l, u) ~ grp", mice, subset=mice.l > 0)


def test_fits_go_side_by_side_in_one_table(mice):
    fits = [fitter("cbind(l, u) ~ grp", mice) for fitter in (ic.ic_par, ic.ic_sp)]
    latex = ETable(fits).make("tex")
    assert all(f"{fit.params['grpge']:.3f}" in latex for fit in fits)
