"""Rubin's rules, against the formulas written out."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import icenpy as ic


@pytest.fixture(scope="module")
def fits():
    data = ic.load_dataset("cosmesis")
    times = ic.ic_par("cbind(L, R) ~ group", data).imputeCens(samples=6, seed=1)
    return [smf.ols("y ~ group", data.assign(y=np.log(times[k]))).fit() for k in times]


def test_the_degrees_of_freedom_are_barnard_and_rubins(fits):
    m, complete = len(fits), 92
    estimates = np.array([fit.params for fit in fits])
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = np.mean([fit.bse**2 for fit in fits], axis=0) + between
    large = (m - 1) * (total / between) ** 2
    observed = (complete + 1) / (complete + 3) * complete * (1 - between / total)
    df = 1 / (1 / large + 1 / observed)

    pooled = ic.pool(fits)
    assert_allclose(pooled.params, estimates.mean(axis=0))
    assert_allclose(pooled.bse**2, total)
    assert_allclose(pooled.df, df)
    assert_allclose(pooled.conf_int(0.1).T, stats.t.interval(0.9, df, pooled.params, total**0.5))
    assert_allclose(pooled.pvalues, 2 * stats.t.sf(np.abs(pooled.params) / total**0.5, df))
    assert_allclose(ic.pool(fits, df_complete=np.inf).df, large)
    assert "6 fits are pooled" in pooled.summary().as_text()


def test_equal_fits_pool_to_themselves_in_any_order_of_terms():
    data = ic.simIC_weib(n=100, seed=1)
    one, other = (ic.ic_par(f"cbind(l, u) ~ {terms}", data) for terms in ("x1 + x2", "x2 + x1"))
    pooled = ic.pool([one, other])
    assert_allclose(pooled.cov_params(), one.cov_params(), rtol=1e-6)
    assert_allclose(pooled.conf_int(), one.conf_int(), rtol=1e-6)


def test_what_cannot_be_pooled_is_named(fits):
    weibull = ic.ic_par("cbind(L, R) ~ group", ic.load_dataset("cosmesis"))
    for given, message in [
        (fits[0], "a list of results"),
        (fits[:1], "at least 2"),
        ([fits[0], fits[1].model], "lacks params"),
        ([weibull, weibull.update(". ~ 1")], "lacks groupRT"),
        ([weibull, weibull.update(model="aft")], "model='ph'"),
    ]:
        with pytest.raises(ic.IcenpyError, match=message):
            ic.pool(given)
