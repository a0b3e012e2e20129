"""`ic_idm` and `ic_cuminc`: ``python -m benchmarks.studies.competing``.

`ic_idm` is fitted to `sim_illness_death`, beside `ic_par` with the dead censored at their last
visit. For `ic_cuminc`, an event at time T has cause 1 with the chance 0.8 - 0.5 F(T).
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.integrate import quad

import icenpy as ic
from benchmarks.studies.common import Record, options, performance, repeat, show
from benchmarks.studies.step_designs import weibull_cdf, weibull_time
from icenpy.datasets.simulate.illness_death import WEIBULLS
from icenpy.datasets.simulate.inspection import bracket

TIMES = np.array([0.75, 1.0, 1.25, 1.5, 2.0, 2.25, 3.0])


def true_states(time: float) -> dict[str, float]:
    """For x = 0 and well at time 0."""

    def cumhaz(name: str, t: float) -> float:
        return (t / WEIBULLS[name][1]) ** WEIBULLS[name][0]

    def well(t: float) -> float:
        return np.exp(-cumhaz("illness", t) - cumhaz("death", t))

    def onset(s: float) -> float:
        return well(s) * WEIBULLS["illness"][0] * cumhaz("illness", s) / s

    def ill(t: float) -> float:
        return quad(
            lambda s: onset(s) * np.exp(cumhaz("ill_death", s) - cumhaz("ill_death", t)), 0, t
        )[0]

    return {"01": ill(time), "illness": quad(onset, 0, time)[0], "ill": quad(ill, 0, time)[0]}


def illness_death(
    visits: str, rows: int, truth: dict, rng: np.random.Generator
) -> Iterator[Record]:
    data = ic.sim_illness_death(rows, visits, seed=rng)
    fit = ic.ic_idm("cbind(l, u) ~ x", "Surv(t, died) ~ x", data)
    table = fit.tidy().rename(columns={"coef": "estimate"})
    for name, (_, _, beta) in WEIBULLS.items():
        yield {"quantity": f"{name}.x", "truth": beta, **table.loc[f"{name}.x"]}
    tables = {
        "P01(0, 6)": ("01", fit.transition_probs(0, 6).iloc[1]),
        "incidence of illness by 6": ("illness", fit.cuminc(6).iloc[0]),
        "time ill by 6": ("ill", fit.sojourn(0, 6).iloc[1]),
    }
    for quantity, (key, row) in tables.items():
        yield {"quantity": quantity, "truth": truth[key], **row}

    naive = ic.ic_par("cbind(l, u) ~ x", data)
    row = naive.tidy().rename(columns={"coef": "estimate"}).loc["x"]
    yield {"quantity": "illness.x, censoring at death", "truth": WEIBULLS["illness"][2], **row}
    shape, scale, _ = WEIBULLS["illness"]
    row = naive.survCIs(q=6, fun="cumhaz", seed=rng).iloc[0]
    yield {"quantity": "H01(6), censoring at death", "truth": (6 / scale) ** shape, **row}


def incidence(visits: str, rows: int, rng: np.random.Generator) -> Iterator[Record]:
    share = rng.random(rows)
    time, cause = weibull_time(share), 1.0 + (rng.random(rows) > 0.8 - 0.5 * share)
    if visits == "right-censored":
        end = rng.uniform(0, 6, rows)
        lower, upper = np.minimum(time, end), np.where(time < end, time, np.inf)
    else:
        due = 0.5 * np.arange(1, 9) + rng.normal(0, 0.025 * (visits == "jittered"), (rows, 8))
        seen = {
            "random": rng.uniform(0, 1.5, (rows, 4)).cumsum(axis=1),
            "current": rng.uniform(0, 4, (rows, 1)),
        }.get(visits, np.sort(np.where(rng.random((rows, 8)) < 0.1, np.inf, due)))
        lower, upper = bracket(time, seen)
    cause[(upper == np.inf) | (rng.random(rows) < 0.15 * (visits == "unknown causes"))] = np.nan
    fit = ic.ic_cuminc("cbind(l, u) ~ 1", pd.DataFrame({"l": lower, "u": upper}), cause=cause)
    for row in fit.cuminc(TIMES).to_dict("records"):
        total = weibull_cdf(row["q"])
        first = 0.8 * total - 0.25 * total**2
        yield {"truth": first if row["cause"] == 1 else total - first, **row}


def idm_study(run: Callable[..., pd.DataFrame]) -> None:
    truth = true_states(6)
    records = pd.concat(
        run(f"{visits}, {rows} rows", partial(illness_death, visits, rows, truth))
        for visits in ("random", "scheduled")
        for rows in (300, 1000)
    )
    show(performance(records, ["scenario", "quantity"]))


def cuminc_study(run: Callable[..., pd.DataFrame]) -> None:
    designs = "random", "current", "scheduled", "jittered", "unknown causes", "right-censored"
    records = pd.concat(
        run(f"{visits}, {rows} rows", partial(incidence, visits, rows))
        for visits in designs
        for rows in (300, 1500)
    )
    coverage = performance(records, ["scenario", "cause", "q"])["coverage"]
    show(coverage.groupby("scenario", sort=False).agg(["min", "mean", "max"]))


def main() -> None:
    studies = {"ic_idm": idm_study, "ic_cuminc": cuminc_study}
    parser = options(__doc__, samples=500)
    parser.add_argument("--models", nargs="+", choices=studies, default=list(studies))
    chosen = parser.parse_args()
    for name in chosen.models:
        studies[name](partial(repeat, samples=chosen.samples, jobs=chosen.jobs))


if __name__ == "__main__":
    main()
