from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import icenpy as ic

N = 20_000
SETTINGS = {"b1": 0.8, "b2": -0.3, "shape": 1.5, "scale": 3}


def survival(time, data, model):
    """Each model's definition, under SETTINGS."""
    ratio = np.exp(0.8 * data["x1"] - 0.3 * data["x2"])
    baseline = stats.weibull_min(1.5, scale=3).sf
    if model == "aft":
        return baseline(time / ratio)
    s = baseline(time)
    return s**ratio if model == "ph" else s * ratio / (s * ratio + 1 - s)


def is_uniform(values):
    return stats.kstest(values, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("model", ["ph", "po", "aft"])
@pytest.mark.parametrize(
    ("simulate", "column"),
    [
        (partial(ic.simIC_weib, prob_cen=0), "l"),
        (partial(ic.simDC_weib, lowerLimit=0, upperLimit=np.inf), "u"),
        (ic.simCS_weib, "time"),
    ],
)
def test_times_follow_the_model_in_each_covariate_group(simulate, column, model):
    data = simulate(N, model=model, seed=1, **SETTINGS)
    for _, group in data.groupby([data["x1"] > 0, "x2"]):
        assert is_uniform(survival(group[column], group, model))


def test_intervals_hold_the_event_times():
    exact = ic.simIC_weib(N, prob_cen=0, seed=1)["l"]
    data = ic.simIC_weib(N, seed=1)
    assert ((data["l"] < exact) & (exact <= data["u"])).all()


def test_inspection_gaps_are_uniform():
    last = ic.simIC_weib(N, scale=1e9, inspections=1, inspectLength=4, seed=1)["l"]
    assert is_uniform(last / 4)
    last = ic.simIC_weib(N, scale=1e9, inspections=6, inspectLength=1, seed=1)["l"]
    assert last.mean() == pytest.approx(3, abs=0.02)


def test_prob_cen_is_the_share_of_censored_rows():
    data = ic.simIC_weib(N, prob_cen=0.3, seed=1)
    assert (data["l"] < data["u"]).mean() == pytest.approx(0.3, abs=0.015)


def test_rounded_inspections_lie_on_the_grid_and_never_make_an_exact_time():
    data = ic.simIC_weib(N, rndDigits=1, seed=1)
    assert {*data["l"], *data["u"]} <= {*(np.arange(51) / 10), np.inf}
    assert (data["l"] < data["u"]).all()


def test_rounded_intervals_are_as_frequent_as_in_icenreg():
    # The counts in icenReg 2.0.16's simIC_weib(1e5, b1 = 0, rndDigits = 0), sorted by l and u.
    # b1 is 0 because icenReg draws x1 from another distribution than its manual states.
    counts = [11400, 30325, 4002, 6416, 10044, 12115, 3570, 5165, 11756, 4474, 733]
    own = ic.simIC_weib(100_000, b1=0, rndDigits=0, seed=1).groupby(["l", "u"]).size()
    assert stats.chi2_contingency([counts, own]).pvalue > 1e-3


def test_current_status_events_have_the_chance_that_the_model_gives():
    data = ic.simCS_weib(N, seed=1, **SETTINGS)
    chance = 1 - survival(data["time"], data, "ph")
    shares = data["event"].groupby(chance > 0.5).mean()
    np.testing.assert_allclose(shares, [0.25, 0.75], atol=0.02)


def test_double_censoring_hides_only_the_times_beyond_the_limits():
    time = ic.simDC_weib(500, lowerLimit=0, upperLimit=np.inf, seed=1)["l"]
    data = ic.simDC_weib(500, seed=1)
    hidden = [time <= 0.75, time > 2]
    np.testing.assert_array_equal(data["l"], np.select(hidden, [0, 2], time))
    np.testing.assert_array_equal(data["u"], np.select(hidden, [0.75, np.inf], time))


def test_rows_of_a_subject_share_their_effect_of_x1():
    data = ic.simIC_cluster(300, 200, seed=1)
    effect = data["x1"] * (np.isinf(data["u"]) - np.isinf(data["u"]).mean())
    halves = effect.groupby([data["ID"], data.index % 2]).mean().unstack()
    assert halves[0].corr(halves[1]) > 0.5


@pytest.mark.parametrize(
    ("simulate", "columns", "rows"),
    [
        (ic.simIC_weib, "l u x1 x2", 100),
        (ic.simCS_weib, "time event x1 x2", 100),
        (ic.simDC_weib, "l u x1 x2", 100),
        (ic.simIC_cluster, "l u x1 x2 ID", 250),
    ],
)
def test_a_seed_fixes_a_frame_with_the_columns_of_icenreg(simulate, columns, rows):
    data = simulate(seed=3)
    assert (data.columns.tolist(), len(data)) == (columns.split(), rows)
    pd.testing.assert_frame_equal(data, simulate(seed=np.random.default_rng(3)))
    assert not data.equals(simulate(seed=4))


@pytest.mark.parametrize(
    ("simulate", "name", "value"),
    [
        (ic.simIC_weib, "n", 0),
        (ic.simIC_weib, "b1", np.nan),
        (ic.simIC_weib, "b1", 1e6),
        (ic.simIC_weib, "model", "cox"),
        (ic.simIC_weib, "inspections", 1.5),
        (ic.simIC_weib, "inspectLength", 0),
        (ic.simIC_weib, "rndDigits", 0.5),
        (ic.simIC_weib, "prob_cen", 1.1),
        (ic.simCS_weib, "shape", -1),
        (ic.simCS_weib, "scale", "2"),
        (ic.simDC_weib, "lowerLimit", 3),
        (ic.simIC_cluster, "nPerID", 0),
    ],
)
def test_a_bad_argument_is_named(simulate, name, value):
    with pytest.raises(ic.IcenpyError, match=name):
        simulate(**{name: value}, seed=1)
