from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import icenpy as ic
from icenpy.models.smooth_surv_reg import api, solver

FORMULA = "cbind(L, R) ~ group"
FEW = np.exp([0.0, -2.0, -4.0])


def fit_few(data, formula=FORMULA, **options):
    return ic.smooth_surv_reg(formula, data, lambdas=FEW, **options)


def with_row(data, lower, upper):
    row = pd.DataFrame({"L": [lower], "R": [upper], "group": ["RT"]})
    return pd.concat([data, row], ignore_index=True)


def assert_same_fit(fit, other):
    assert fit.lambda_ == other.lambda_
    assert fit.df == pytest.approx(other.df, abs=1e-5)
    assert_allclose(fit.params[1:], other.params[1:], atol=1e-6)
    assert_allclose(fit.bse, other.bse, rtol=1e-5)
    assert_allclose(fit.bse_asymptotic, other.bse_asymptotic, rtol=1e-5)


@pytest.mark.parametrize("late", [False, True])
def test_a_general_optimiser_finds_nothing_better(diabetes, late):
    """Exact rows with a scale regression, and uneven knots: smoothSurv fails on both."""
    data, knots = diabetes.head(150), np.array([-5, -4, -3, *np.arange(-4, 5) / 2, 3, 4])
    entry = late * data["left"].to_numpy() * (np.arange(150) % 4) / 4
    fit = ic.smooth_surv_reg(
        "cbind(left, right) ~ gender",
        data,
        logscale="~ gender",
        knots=knots,
        lambdas=0.01,
        entry=entry if late else None,
    )
    male, sd = (data["gender"] == "male").to_numpy(), 2 / 3
    left, right = data["left"].to_numpy(), data["right"].to_numpy()

    def penalised(theta):
        location, scale = theta[0] + theta[1] * male, np.exp(theta[2] + theta[3] * male)
        with np.errstate(all="ignore"):
            e = (np.log([left, right, entry]) - location) / scale
            low, high, entered = (e[:, :, None] - knots) / sd
            c = special.softmax(theta[4:])
            density = np.exp(-(low**2) / 2) @ c / (np.sqrt(2 * np.pi) * sd * scale * left)
            terms = np.where(left == right, density, (special.ndtr(high) - special.ndtr(low)) @ c)
            terms = terms / (special.ndtr(-entered) @ c)
            return np.log(terms).sum() - 150 * 0.01 / 2 * (np.diff(theta[4:], 3) ** 2).sum()

    def moments(theta):
        return special.softmax(theta[4:]) @ np.column_stack([knots, knots**2 + sd**2 - 1])

    theta = np.concatenate([fit.params, np.log(fit.mixture["weight"])])
    assert penalised(theta) == pytest.approx(fit.penalized_llf, abs=1e-9)
    assert_allclose(moments(theta), 0, atol=1e-12)
    constraint = {"type": "eq", "fun": moments}
    found = optimize.minimize(
        lambda t: -penalised(t), theta + 0.01, constraints=constraint, tol=1e-9
    )
    assert -found.fun == pytest.approx(fit.penalized_llf, abs=1e-5)


def test_a_large_lambda_gives_the_lognormal_model(diabetes):
    formula = "cbind(left, right) ~ gender"
    normal = ic.ic_par(formula, diabetes, "aft", "lnorm")
    assert ic.smooth_surv_reg(formula, diabetes, lambdas=1).lognormal_aic == pytest.approx(
        normal.aic
    )
    # The knots reach well past the outliers.
    fit = ic.smooth_surv_reg(formula, diabetes, lambdas=1e12, knots=np.arange(-40, 41) * 0.3)
    order = ["mu", "gendermale", "log_s"]
    assert_allclose(fit.params, normal.params[order], atol=1e-3)
    assert_allclose(fit.bse, normal.bse[order], rtol=0.01)
    assert fit.llf == pytest.approx(normal.llf, abs=0.05)
    assert fit.df == pytest.approx(3, abs=1e-6)
    assert not fit.errors_look_normal


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_moves_only_the_intercept(cosmesis, unit):
    fit, scaled = (
        fit_few(cosmesis),
        fit_few(cosmesis.assign(L=cosmesis.L * unit, R=cosmesis.R * unit)),
    )
    assert_same_fit(scaled, fit)
    assert scaled.params.iloc[0] == pytest.approx(fit.params.iloc[0] + np.log(unit))


@pytest.mark.parametrize(("origin", "unit"), [(2020, 1), (0, 1e-8)])
def test_covariates_may_have_any_origin_and_unit(cosmesis, origin, unit):
    fit = fit_few(cosmesis, logscale="~ group")
    data = cosmesis.assign(x=origin + unit * (cosmesis["group"] == "RT"))
    moved = fit_few(data, "cbind(L, R) ~ x", logscale="~ x")
    assert moved.aic == pytest.approx(fit.aic)
    assert_allclose(moved.params.iloc[[1, 3]] * unit, fit.params.iloc[[1, 3]], rtol=1e-6)
    assert_allclose(moved.bse.iloc[[1, 3]] * unit, fit.bse.iloc[[1, 3]], rtol=1e-5)
    assert_allclose(moved.predict(), fit.predict(), rtol=1e-6)


def test_weights_are_frequencies(cosmesis):
    counts = np.arange(len(cosmesis)) % 4
    weighted = fit_few(cosmesis, weights=counts)
    repeated = fit_few(cosmesis.loc[cosmesis.index.repeat(counts)])
    assert_same_fit(weighted, repeated)
    assert weighted.nobs == repeated.nobs
    assert_allclose(weighted.searched["aic"], repeated.searched["aic"])
    assert_allclose(
        weighted.survCIs(q=20, seed=1)["lower"], repeated.survCIs(q=20, seed=1)["lower"], rtol=0.03
    )


def test_a_row_that_says_nothing_changes_nothing(cosmesis):
    assert_same_fit(fit_few(with_row(cosmesis, 0, np.inf)), fit_few(cosmesis))


def test_a_row_that_is_censored_as_it_enters_changes_nothing(cosmesis):
    entered = fit_few(with_row(cosmesis, 20, np.inf), entry=np.r_[np.zeros(94), 20])
    assert_same_fit(entered, fit_few(cosmesis))


def test_a_very_narrow_interval_is_an_exact_time(cosmesis):
    upper = 10 + 1e-12
    narrow, exact = fit_few(with_row(cosmesis, 10, upper)), fit_few(with_row(cosmesis, 10, 10))
    assert_same_fit(narrow, exact)
    assert narrow.llf == pytest.approx(exact.llf + np.log(upper - 10), abs=1e-6)


def test_an_outlier_that_the_knots_cannot_hold_is_named(cosmesis):
    with pytest.warns(ic.IcenpyWarning, match="In row 94 the error lies at the outermost knots"):
        fit = ic.smooth_surv_reg(FORMULA, with_row(cosmesis, 1e100, 2e100))
    assert fit.converged
    assert np.isfinite(fit.llf)


def test_components_that_barely_overlap_get_a_warning(cosmesis):
    with pytest.warns(ic.IcenpyWarning, match="spike at each knot"):
        fit_few(cosmesis, sdspline=0.05)


def test_a_failed_lambda_is_marked_and_not_chosen(cosmesis):
    fit = ic.smooth_surv_reg(FORMULA, cosmesis, lambdas=[1e-14, 1.0])
    assert fit.converged
    assert fit.lambda_ == 1
    assert list(fit.searched["failure"]) == ["", "no maximum found"]
    assert list(fit.searched["chosen"]) == [True, False]
    assert fit.searched["aic"].isna().tolist() == [False, True]
    assert "The fit failed at log(lambda) = -32.2" in " ".join(fit.summary().notes)


def test_a_failed_fit_cannot_win_by_its_aic(cosmesis):
    found = fit_few(cosmesis)._search
    spoiled = replace(found.fits[2], llf=0.0, failure="no maximum found")
    assert solver.Search(found.mixture, (*found.fits[:2], spoiled), 0.0).best is found.fits[1]


def test_failing_at_every_lambda_warns(cosmesis):
    with pytest.warns(ic.ConvergenceWarning, match="failed at every lambda"):
        fit = ic.smooth_surv_reg(FORMULA, cosmesis, lambdas=1e-14)
    assert not fit.converged
    assert not fit.searched["chosen"].any()
    with pytest.raises(ic.IcenpyError, match="did not converge"):
        fit.survCIs()
    with pytest.warns(ic.IcenpyWarning, match="no confidence intervals"):
        assert fit.estimTdiff().filter(regex="sd|lower|upper").isna().all(axis=None)


def test_a_group_without_events_is_named(cosmesis):
    data = cosmesis.assign(R=cosmesis["R"].where(cosmesis["group"] == "RCT", np.inf))
    with pytest.warns(ic.ConvergenceWarning, match="no finite estimate was found for groupRT\\."):
        fit = fit_few(data)
    assert fit.bse.isna().tolist() == fit.bse_asymptotic.isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    "bounds", [([1.0], [2.0]), ([1.0] * 5, [1.0] * 5), ([0, 5.0], [5, np.inf])]
)
def test_times_without_spread_have_no_scale(bounds):
    with pytest.warns(ic.ConvergenceWarning, match=r"Log\(scale\)"):
        ic.smooth_surv_reg("cbind(l, u) ~ 1", dict(zip("lu", bounds, strict=True)), lambdas=1)


def test_the_bar_moves_once_for_each_lambda(cosmesis, monkeypatch, capsys):
    from tqdm import tqdm

    def shown(total, description, progress):
        return tqdm(total=total, desc=description, disable=not progress, mininterval=0)

    monkeypatch.setattr(api, "progress_bar", shown)
    fit_few(cosmesis, progress=False)
    assert not capsys.readouterr().err
    fit_few(cosmesis)
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sdspline": 1}, "sdspline must be below 1"),
        ({"sdspline": 0}, "sdspline must be a finite number above 0"),
        ({"knots": np.linspace(-6, 6, 5)}, "two thirds of the widest gap"),
        ({"knots": np.linspace(-0.5, 0.5, 9)}, "cannot give the errors variance 1.*wider range"),
        ({"knots": [-3, -2, 2, 3], "sdspline": 0.5}, "variance 1.*nearer to 0"),
        ({"knots": np.arange(9)}, "both sides of 0"),
        ({"knots": [-2, -1, 0, 0, 1, 2]}, "0.0 is repeated"),
        ({"knots": 41}, "from 4 to 500 positions"),
        ({"knots": [-2, np.nan, 1, 2]}, "finite numbers"),
        ({"difforder": 0}, "difforder must be a whole number"),
        ({"difforder": 41}, "needs more than 41 knots"),
        ({"lambdas": [2, 1, 0, -1]}, "must be positive; got 0, -1"),
        ({"lambdas": []}, "flat list"),
        ({"lambdas": "aic"}, "flat list"),
        ({"lambdas": np.linspace(1, 2, 10**5)}, "at most 1,000 values"),
        ({"difforder": 10**10}, "10000000000|10,000,000,000"),
        ({"lambdas": 1e20}, "at most 1e"),
        ({"logscale": "L ~ group"}, "logscale formula"),
        ({"progress": "no"}, "progress must be True or False"),
    ],
)
def test_bad_options_are_refused(cosmesis, options, message):
    with pytest.raises(ic.IcenpyError, match=message):
        ic.smooth_surv_reg(FORMULA, cosmesis, **options)
