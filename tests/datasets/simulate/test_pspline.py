import numpy as np
import pytest
from numpy.testing import assert_allclose

import icenpy as ic


@pytest.mark.parametrize(("design", "t_cens"), [("visits", 65), ("visits", None), ("paper", None)])
def test_a_weibull_fit_recovers_the_truth(design, t_cens):
    data = ic.sim_pspline(6000, 23, t_cens, design, seed=1)
    fit = ic.ic_par("cbind(l, u) ~ x1 + x2", data)
    assert (np.abs(fit.params - [np.log(5), np.log(70), 1.5, 2]) < 3.5 * fit.bse).all()


def test_the_papers_widths_have_a_variance_of_a_fifth_of_their_mean():
    data = ic.sim_pspline(9000, 10, None, "paper", seed=1)
    assert_allclose((data.u - data.l).agg(["mean", "var"]), [10, 2], rtol=0.05)
    assert data[["x1", "x2"]].value_counts().tolist() == [3000] * 3


@pytest.mark.parametrize("design", ["visits", "paper"])
def test_no_finite_bound_is_past_the_end_of_the_study(design):
    data = ic.sim_pspline(300, 23, 65, design, seed=1)
    assert data.l.between(0, 65).all()
    assert ((data.l < data.u) & ((data.u <= 65) | np.isinf(data.u))).all()
    assert data.equals(ic.sim_pspline(300, 23, 65, design, seed=1))


@pytest.mark.parametrize("options", [{"n": 0}, {"width": 0.01}, {"t_cens": -1}, {"design": "a"}])
def test_a_bad_argument_is_named(options):
    with pytest.raises(ic.IcenpyError, match=f"{next(iter(options))} must be"):
        ic.sim_pspline(**options)
