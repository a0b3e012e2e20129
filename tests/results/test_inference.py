import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import icenpy as ic
from benchmarks.workloads import workload


@pytest.fixture(scope="module")
def data():
    return workload("visits", 300).assign(k=np.arange(300) % 3)


@pytest.fixture(scope="module")
def fit(data):
    return ic.ic_par("cbind(l, u) ~ x1 + factor(k) + I(x2^2)", data)


def test_the_table_is_wald_inference(fit):
    table = fit.tidy(alpha=0.1)
    assert_allclose(table.p, 2 * stats.norm.sf(np.abs(table.coef / table.se)))
    assert_allclose(table.upper, table.coef + stats.norm.ppf(0.95) * table.se)
    assert_allclose(table["exp(lower)"][2:], np.exp(fit.conf_int(0.1)[0][2:]))
    assert table["exp(coef)"][:2].isna().all()
    assert fit.aic == -2 * fit.llf + 12
    assert fit.bic == pytest.approx(-2 * fit.llf + 6 * np.log(300))


def test_hypotheses_take_rs_names_as_they_stand(fit):
    contrast = np.array([0, 0, 0, 1, -1, 0])
    z = contrast @ fit.params / np.sqrt(contrast @ fit.cov_params() @ contrast)
    for hypothesis in ("factor(k)1 = factor(k)2", "`factor(k)1` - `factor(k)2`", contrast):
        assert fit.t_test(hypothesis).tvalue.item() == pytest.approx(z)
    names = ["factor(k)1", "I(x2^2)"]
    chi2 = fit.params[names] @ np.linalg.solve(
        fit.cov_params().loc[names, names], fit.params[names]
    )
    joint = fit.wald_test("factor(k)1 = 0, I(x2^2) = 0")
    assert (joint.statistic, joint.pvalue) == pytest.approx((chi2, stats.chi2.sf(chi2, 2)))


@pytest.mark.parametrize("hypothesis", ["x11 = 0", [1, 0]])
def test_an_unreadable_hypothesis_lists_the_parameters(fit, hypothesis):
    with pytest.raises(ic.IcenpyError, match="log_shape, log_scale, x1"):
        fit.t_test(hypothesis)


def test_likelihood_ratio_of_nested_fits(fit, data):
    small = ic.ic_par("cbind(l, u) ~ x1 + k", data, "aft", "exponential")
    statistic, pvalue, df = fit.compare_lr_test(small)
    assert (statistic, df) == (2 * (fit.llf - small.llf), 3)
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, 3))


@pytest.mark.parametrize(
    ("right", "options", "rows", "cause"),
    [
        ("x1", {}, 299, "same observations"),
        ("x5", {}, 300, "covariates"),
        ("x1", {"dist": "lnorm"}, 300, "does not contain"),
        ("x1", {"model": "po"}, 300, "one is ph"),
        ("x1 + x2 + x3 + x4 + x5", {}, 300, "larger model"),
    ],
)
def test_likelihood_ratio_refuses_fits_that_are_not_nested(fit, data, right, options, rows, cause):
    with pytest.raises(ic.IcenpyError, match=cause):
        fit.compare_lr_test(ic.ic_par(f"cbind(l, u) ~ {right}", data[:rows], **options))


def test_likelihood_ratio_tells_other_rows_from_other_bounds(fit, data):
    for other, cause in ((data[1:], "300 and 299"), (data.assign(u=data.u * 2), "Their bounds")):
        with pytest.raises(ic.IcenpyError, match=cause):
            fit.compare_lr_test(ic.ic_par("cbind(l, u) ~ x1", other))


def test_a_level_given_as_alpha_is_pointed_out(fit):
    with pytest.warns(ic.IcenpyWarning, match="gives 5% limits. For 95% limits, give alpha=0.05"):
        limits = fit.conf_int(0.95)
    assert_allclose(limits[1], fit.params + stats.norm.ppf(0.525) * fit.bse)
