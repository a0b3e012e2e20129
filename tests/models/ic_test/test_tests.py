import numpy as np
import pandas as pd
import pytest
from scipy import stats

import icenpy as ic
from tests.support import dataset, reference

GROUP = "cbind(L, R) ~ group"


@pytest.fixture
def data(cosmesis):
    row = np.arange(1, 95)
    return cosmesis.assign(k=row % 3, z=(row % 7) ** 2, two=1.0 * (cosmesis.group == "RT"))


@pytest.mark.parametrize(
    "case", reference("ic_test")["cases"], ids=lambda case: f"{case['data']}-{case['scores']}"
)
def test_two_groups_give_ictests_numbers(case):
    test = ic.ic_test(case["formula"], dataset(case["data"]), case["scores"])
    assert test.statistic == pytest.approx(case["statistic"], abs=1e-6)
    assert test.pvalue == pytest.approx(case["pvalue"], abs=1e-6)


# From ictest(method = "pclt") in R's interval 1.1.1.0.
@pytest.mark.parametrize(
    ("term", "scores", "statistic", "pvalue"),
    [
        ("factor(k)", "logrank1", 0.129484988, 0.937308795),
        ("factor(k)", "wmw", 0.163161895, 0.921658101),
        ("z", "logrank1", -0.0978380499, 0.9220608929),
        ("z", "logrank2", -0.130711943, 0.896003184),
        ("two", "wmw", -2.1479454316, 0.0317180907),
    ],
)
def test_several_groups_and_trends_give_ictests_numbers(data, term, scores, statistic, pvalue):
    test = ic.ic_test(f"cbind(L, R) ~ {term}", data, scores)
    assert (test.statistic, test.pvalue) == pytest.approx((statistic, pvalue), abs=1e-7)


def test_exact_times_give_the_classical_rank_tests():
    times, group = np.array([1.0, 3, 4, 8, 2, 6, 7, 9, 10, 12, 5, 11]), np.repeat(list("abc"), 4)
    data = pd.DataFrame({"t": times, "g": group})
    kruskal = stats.kruskal(*times.reshape(3, 4))
    assert ic.ic_test("Surv(t) ~ g", data, "wmw").pvalue == pytest.approx(kruskal.pvalue)
    exact = stats.mannwhitneyu(times[:4], times[4:], method="exact").pvalue
    test = ic.ic_test("Surv(t) ~ I(g == 'a')", data, "wmw", method="permutation", seed=1)
    assert test.pvalue == pytest.approx(exact, abs=4 * np.sqrt(exact / 9999))


def test_strata_that_are_copies_double_the_evidence(data):
    twice = pd.concat([data.assign(s=1), data.assign(s=2, L=data.L + 100, R=data.R + 100)])
    both = ic.ic_test(GROUP + " + strata(s)", twice)
    assert both.statistic == pytest.approx(np.sqrt(2) * ic.ic_test(GROUP, data).statistic)


@pytest.mark.parametrize("terms", ["z + strata(group)", "factor(k) + strata(z)", "group"])
def test_permutations_agree_with_the_normal_approximation(data, terms):
    formula = f"cbind(L, R) ~ {terms}"
    permuted = ic.ic_test(formula, data, method="permutation", seed=1)
    assert permuted.pvalue == pytest.approx(ic.ic_test(formula, data).pvalue, abs=0.02)


@pytest.mark.parametrize("options", [{}, {"method": "permutation", "permutations": 999, "seed": 1}])
def test_counts_are_repeated_rows(cosmesis, options):
    counts = cosmesis.value_counts().reset_index()
    counted = ic.ic_test(GROUP, counts, weights="count", **options)
    assert counted.nobs == 94
    assert counted.pvalue == pytest.approx(ic.ic_test(GROUP, cosmesis, **options).pvalue)


def test_the_summary_says_what_the_sign_means(data):
    assert "positive if group RT has the earlier events" in str(ic.ic_test(GROUP, data).summary())
    assert "earlier at higher z" in str(ic.ic_test("cbind(L, R) ~ z", data).summary())
    assert "Chi-squared (2 df)" in str(ic.ic_test("cbind(L, R) ~ factor(k)", data).summary())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("cbind(L, R) ~ 1", {}, "needs a variable"),
        ("cbind(L, R) ~ I(k < 5)", {}, "has one group"),
        ("cbind(L, R) ~ group + strata(two)", {}, "nothing to compare"),
        ("cbind(0 * L, 0 * L + 1) ~ group", {}, "nothing to compare"),
        ("cbind(L, R) ~ group + cluster(k)", {}, "does not support cluster"),
        (GROUP, {"permutations": 99}, "needs method"),
        (GROUP, {"method": "permutation", "weights": np.full(94, 0.5)}, "whole numbers"),
    ],
)
@pytest.mark.filterwarnings("ignore:Weights are counts")
def test_what_cannot_be_tested_is_refused(data, formula, options, message):
    with pytest.raises(ic.IcenpyError, match=message):
        ic.ic_test(formula, data, **options)
