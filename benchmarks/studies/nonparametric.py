"""Coverage of 95% limits from ic_np and ic_sp: ``python -m benchmarks.studies.nonparametric``."""

from functools import partial

import numpy as np
import pandas as pd

import icenpy as ic
from benchmarks.studies.common import options, performance, repeat, show
from benchmarks.workloads import BETA, FORMULA, workload
from icenpy.datasets.simulate.inspection import bracket

SHARES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
SUBJECT = {f"x{j}": [1.0 if j == 1 else 0.0] for j in range(1, 6)}


def weibull_time(share, eta=0.0):
    """The time by which ``share`` have had the event, in the workloads' model."""
    return 2 * np.sqrt(-np.log1p(-share) / np.exp(eta))


def inspected(visits, n, rng):
    """Weibull times, seen every 0.5 (a fifth of visits missed), at random, or once."""
    time = weibull_time(rng.random(n))
    if visits == "grid":
        seen = np.sort(np.where(rng.random((n, 8)) < 0.2, np.inf, 0.5 * np.arange(1, 9)))
    elif visits == "random":
        seen = rng.uniform(0, 1.5, (n, 4)).cumsum(axis=1)
    else:
        seen = rng.uniform(0, 4, (n, 1))
    return pd.DataFrame(dict(zip("lu", bracket(time, seen), strict=True)))


def curve_records(fit, newdata, times, eta=0.0):
    """Limits for F at ``times``, and for the quartiles."""
    quartiles = SHARES[1:4]
    truths = -np.expm1(-((times / 2) ** 2) * np.exp(eta)), weibull_time(quartiles, eta)
    tables = fit.survCIs(newdata, q=times), fit.survCIs(newdata, p=quartiles)
    names = [f"F({t:g})" for t in times], [f"Q({p:g})" for p in quartiles]
    for table, truth, name in zip(tables, truths, names, strict=True):
        yield from table.assign(what=name, truth=truth, estimate=table["mean"]).to_dict("records")


def one_curve(visits, n, rng):
    fit = ic.ic_np("cbind(l, u) ~ 1", inspected(visits, n, rng))
    return curve_records(fit, None, np.array([0.5, 1, 1.25, 1.5, 2, 3]))


def one_regression(kind, n, rng):
    fit = ic.ic_sp(FORMULA, workload(kind, n, rng))
    table = fit.tidy().assign(truth=BETA).rename(columns={"coef": "estimate"})
    yield from table.rename_axis("what").reset_index().to_dict("records")
    yield from curve_records(fit, SUBJECT, np.array([1.0, 2.0]), BETA[0])


def main():
    parser = options(__doc__, 1000)
    parser.add_argument("--only", choices=["ic_np", "ic_sp"], help="run one of the two studies")
    given = parser.parse_args()
    curves = [(one_curve, visits, n) for visits in ("grid", "random", "once") for n in (300, 3000)]
    kinds = ("visits", "current", "mixed")
    regressions = [(one_regression, kind, n) for kind in kinds for n in (300, 1000)]
    studies = {"ic_np": curves, "ic_sp": regressions}
    for scenarios in [studies[given.only]] if given.only else studies.values():
        records = pd.concat(
            repeat(f"{kind}, {n}", partial(one, kind, n), given.samples, given.jobs)
            for one, kind, n in scenarios
        )
        table = performance(records, ["scenario", "what"])
        for figure, digits in (("coverage", "{:.1f}"), ("bias", "{:.3f}")):
            print(figure)
            show(table[figure].unstack(sort=False).map(digits.format))


if __name__ == "__main__":
    main()
