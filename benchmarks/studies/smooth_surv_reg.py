"""Simulation study of `smooth_surv_reg`: ``python -m benchmarks.studies.smooth_surv_reg``.

It judges the tests of one coefficient at its true value, and the confidence intervals for a
subject's curve, median and expected time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import integrate, optimize, special

import icenpy as ic
from benchmarks.studies.common import options, repeat, show
from benchmarks.workloads import trial, workload

CRITICAL = special.ndtri(0.975)
EXTREME = np.sqrt(6) / np.pi
ERROR_CDF = {
    "normal": special.ndtr,
    "extreme": lambda e: -np.expm1(-np.exp(e / EXTREME - np.euler_gamma)),
    "mixture": lambda e: 0.4 * special.ndtr((e + 1.4) / 0.8) + 0.6 * special.ndtr((e - 0.93) / 0.8),
}


@dataclass(frozen=True)
class Design:
    """How to draw a sample, and the truth about one of its terms and one subject."""

    draw: Callable[[np.random.Generator], pd.DataFrame]
    term: str
    truth: float
    others: str
    subject: dict[str, list[float]]
    survival: Callable[[float], float]
    times: tuple[float, float]


def random_visits(kind, n):
    subject = {f"x{j}": [0.0] for j in range(1, 6)}
    draw = partial(workload, kind, n)
    return Design(
        draw, "x5", 0, "x1 + x2 + x3 + x4", subject, lambda t: np.exp(-t * t / 4), (1, 2.5)
    )


def scans(n, jitter, effect=True):
    """Without an ``effect``, the arms are shuffled. The first time lies between two scans."""

    def draw(rng):
        data = trial(n, rng, jitter)
        return data if effect else data.assign(arm=rng.permutation(data["arm"]))

    def survival(t):
        control = np.exp(-((t / 260) ** 1.3))
        return control if effect else (control + control ** np.exp(-0.5)) / 2

    return Design(draw, "arm", effect * 0.5 / 1.3, "1", {"arm": [0]}, survival, (84, 336))


def paper(n, errors, censoring, interval):
    """That of Komárek, Lesaffre and Hilton (2005)."""

    def draw(rng):
        return ic.sim_smooth_surv(n, errors, censoring, interval=interval, seed=rng)

    def survival(t):
        return 1 - ERROR_CDF[errors]((np.log(t) - 1.6 - 0.4 * 8) / 1.4)

    return Design(draw, "z1", -0.8, "z2", {"z1": [0], "z2": [8.0]}, survival, (24, 120))


def late_entry(n):
    """Entry is uniform on (0, 2). Four visits follow, at gaps that are uniform on (0, 1.5)."""

    def draw(rng):
        x = rng.integers(2, size=3 * n)
        time = 2 * np.sqrt(rng.exponential(size=3 * n)) * np.exp(0.25 * x)
        entry = rng.uniform(0, 2, 3 * n)
        visits = entry[:, None] + rng.uniform(0, 1.5, (3 * n, 4)).cumsum(axis=1)
        lower = np.where(visits < time[:, None], visits, entry[:, None]).max(axis=1)
        upper = np.where(visits >= time[:, None], visits, np.inf).min(axis=1)
        return pd.DataFrame({"l": lower, "u": upper, "x": x, "entry": entry})[time > entry].head(n)

    return Design(draw, "x", 0.25, "1", {"x": [0]}, lambda t: np.exp(-t * t / 4), (1, 2.5))


DESIGNS = {
    "visits-100": random_visits("visits", 100),
    "trial-100": scans(100, 3, effect=False),
    "current-100": random_visits("current", 100),
    "current-250": random_visits("current", 250),
    "current-500": random_visits("current", 500),
    "mixture-100": paper(100, "mixture", "heavy", interval=True),
    "normal-100": paper(100, "normal", "light", interval=False),
    "extreme-600": paper(600, "extreme", "heavy", interval=True),
    "trial-300": scans(300, 3),
    "trial-1500": scans(1500, 0),
    "entry-300": late_entry(300),
    "entry-1500": late_entry(1500),
}


def true_curve(design):
    """S at the two times, the median and the expected time."""
    median = optimize.brentq(lambda t: design.survival(t) - 0.5, 1e-3, 1e4)
    mean = integrate.quad(lambda u: design.survival(np.exp(u)) * np.exp(u), -20, 25, limit=200)[0]
    return np.array([*map(design.survival, design.times), median, mean])


def one_sample(design, truths, rng):
    data = design.draw(rng)
    term = design.term
    smaller = f"cbind(l, u) ~ {design.others}"
    shared = {"entry": data.get("entry"), "progress": False}
    fit = ic.smooth_surv_reg(f"{smaller} + {term}", data, **shared)
    error = fit.params[term] - design.truth
    record = {
        "error": error,
        "averaged": fit.cov_type != "pseudo-variance",
        "not converged": not fit.converged,
        "Wald": not abs(error) <= CRITICAL * fit.bse[term],
        "Wald, pseudo-variance": not abs(error) <= CRITICAL * fit.bse_pseudo[term],
    }
    if not fit.converged:
        return [record]
    # With the true coefficient as an offset, leaving the term out is a true hypothesis.
    null = f"{smaller} + offset({design.truth} * {term})"
    restricted = ic.smooth_surv_reg(null, data, lambdas=fit._supported.smoothing, **shared)
    try:
        record["Likelihood ratio"] = fit.compare_lr_test(restricted).pvalue < 0.05
    except ic.IcenpyError:
        record["ratio refused"] = True

    curve = fit.survCIs(design.subject, q=design.times, MC_samps=500, fun="surv", seed=rng)
    median = fit.survCIs(design.subject, p=0.5, MC_samps=500, seed=rng)
    mean = fit.estimTdiff(design.subject, design.subject)[["ET1.lower", "ET1.upper"]]
    lower, upper = np.vstack([curve[["lower", "upper"]], median[["lower", "upper"]], mean]).T
    covered = (lower <= truths) & (truths <= upper)
    if "entry" in data:
        # The mend that the fit's warning advises.
        given, early = data["entry"].quantile(0.25), design.times[0]
        row = fit.survCIs(design.subject, q=early, given=given, MC_samps=500, fun="surv", seed=rng)
        truth = design.survival(early) / design.survival(given)
        record["S early, given"] = row["lower"].item() <= truth <= row["upper"].item()
    return [record | dict(zip(("S early", "S late", "Median", "Mean"), covered, strict=True))]


def main():
    parser = options(__doc__, samples=500)
    parser.add_argument("designs", nargs="*", help=f"any of {', '.join(DESIGNS)}")
    given = parser.parse_args()
    if unknown := set(given.designs) - set(DESIGNS):
        parser.error(f"no design is called {', '.join(sorted(unknown))}")
    print("Tests: per cent rejected at 5%. Curves: coverage of 95% confidence intervals.\n")
    for name in given.designs or DESIGNS:
        one = partial(one_sample, DESIGNS[name], true_curve(DESIGNS[name]))
        found = repeat(name, one, given.samples, given.jobs).set_index("scenario")
        error = found.pop("error")
        if "ratio refused" in found:
            found["ratio refused"] = found["ratio refused"].notna()
        shares = 100 * found.astype(float).groupby("scenario").mean()
        show(shares.assign(samples=len(found), bias=error.mean(), sd=error.std()))


if __name__ == "__main__":
    main()
