"""Bias and coverage of ic_par: ``python -m benchmarks.studies.ic_par``."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import icenpy as ic
from benchmarks.studies.common import options, performance, repeat, show

ROWS, BETA = 300, 0.5
TREATED = {"x": [1.0]}


def quantile(model: str, survival: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The time at which a subject's curve falls to ``survival``; the baseline is Weibull(2, 2)."""
    if model == "ph":
        survival = survival ** np.exp(-BETA * x)
    elif model == "po":
        survival = special.expit(special.logit(survival) - BETA * x)
    return 2 * np.sqrt(-np.log(survival)) * (np.exp(BETA * x) if model == "aft" else 1)


def inspect(time: np.ndarray, start: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """The intervals that four visits after ``start`` give, at gaps uniform on (0, 1.5)."""
    visits = start[:, None] + np.cumsum(rng.uniform(0, 1.5, (time.size, 4)), axis=1)
    bounds = np.column_stack([start, visits, np.full(time.size, np.inf)])
    rows, passed = np.arange(time.size), (visits < time[:, None]).sum(axis=1)
    return pd.DataFrame({"l": bounds[rows, passed], "u": bounds[rows, passed + 1], "e": start})


def one(model: str, design: str, rng: np.random.Generator) -> list[dict]:
    family = np.arange(ROWS) // 5
    x, z, start = family % 2.0, rng.normal(size=ROWS), np.zeros(ROWS)
    if design == "clustered":
        # A normal copula with correlation 1/2 leaves each row's own distribution as it is.
        z = (z + rng.normal(size=ROWS // 5)[family]) / np.sqrt(2)
    elif design == "truncated":
        start = rng.uniform(0, 1.5, ROWS)
    time = quantile(model, special.ndtr(z), x)
    data = inspect(time, start, rng).assign(x=x, family=family)[time > start]
    cluster = " + cluster(family)" if design == "clustered" else ""
    fit = ic.ic_par(f"cbind(l, u) ~ x{cluster}", data, model, entry="e")
    median = fit.survCIs(TREATED, p=0.5, seed=rng).iloc[0]
    found = {
        "coefficient": (BETA, fit.params["x"], *fit.conf_int().loc["x"]),
        "median": (
            float(quantile(model, np.array(0.5), np.array(1.0))),
            fit.predict(TREATED).iloc[0],
            median.lower,
            median.upper,
        ),
    }
    columns = ("truth", "estimate", "lower", "upper")
    return [{"of": name, **dict(zip(columns, row, strict=True))} for name, row in found.items()]


if __name__ == "__main__":
    given = options(__doc__, samples=1000).parse_args()
    scenarios = [(model, "independent") for model in ("ph", "po", "aft")]
    scenarios += [("ph", "truncated"), ("ph", "clustered")]
    records = [
        repeat(f"{model}, {design}", partial(one, model, design), given.samples, given.jobs)
        for model, design in scenarios
    ]
    show(performance(pd.concat(records), ["scenario", "of"]))
