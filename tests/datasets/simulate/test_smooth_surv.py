import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import icenpy as ic

EXTREME = np.sqrt(6) / np.pi
CDF = {
    "normal": special.ndtr,
    "extreme": stats.gumbel_l(np.euler_gamma * EXTREME, EXTREME).cdf,
    "mixture": lambda e: 0.4 * stats.norm.cdf(e, -1.4, 0.8) + 0.6 * stats.norm.cdf(e, 0.93, 0.8),
}


@pytest.mark.parametrize("errors", CDF)
def test_errors_have_the_stated_distribution(errors):
    data = ic.sim_smooth_surv(20_000, errors, interval=False, seed=1)
    location = 1.6 - 0.8 * data["z1"] + 0.4 * data["z2"]
    shares = CDF[errors]((np.log(data["l"]) - location) / 1.4)
    # If the model is right, the cumulative hazards add up to the events, early and late.
    for stop in (0.2, 0.5, 0.9):
        events = ((shares <= stop) & np.isfinite(data["u"])).sum()
        assert abs(events + np.log1p(-np.minimum(shares, stop)).sum()) < 4 * np.sqrt(events)
    assert data["z1"].mean() == pytest.approx(0.4, abs=0.015)
    assert data["z2"].mean() == pytest.approx(8.5 - np.euler_gamma, abs=0.04)


@pytest.mark.parametrize("errors", CDF)
@pytest.mark.parametrize(("censoring", "share"), [("light", 0.2), ("heavy", 0.6)])
def test_the_stated_share_is_right_censored(errors, censoring, share):
    data = ic.sim_smooth_surv(10_000, errors, censoring, seed=2)
    assert np.isinf(data["u"]).mean() == pytest.approx(share, abs=0.06)


def test_visits_bracket_the_exact_times():
    exact, visits = (ic.sim_smooth_surv(3000, interval=flag, seed=3) for flag in (False, True))
    seen = np.isfinite(exact["u"])
    pd.testing.assert_frame_equal(exact[~seen], visits[~seen])
    assert ((visits["l"] < exact["l"]) & (exact["u"] <= visits["u"]))[seen].all()
    gaps = (visits["u"] - visits["l"])[seen]
    assert gaps[visits["l"] > 0].between(3, 9).all()
    assert gaps[visits["l"] > 0].mean() == pytest.approx(6, abs=0.1)
    assert gaps[visits["l"] == 0].mean() == pytest.approx(7, abs=0.3)


@pytest.mark.parametrize(
    "options", [{"n": 0}, {"errors": "t"}, {"censoring": 0.2}, {"interval": 1}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(ic.IcenpyError, match=next(iter(options))):
        ic.sim_smooth_surv(**options)
