"""The level of ic_test's methods, on random visits and on scheduled scans.

python -m benchmarks.studies.ic_test
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import icenpy as ic
from benchmarks.studies.common import Record, options, performance, repeat, show
from benchmarks.workloads import trial, workload

TESTS = {
    "pclt": {},
    "pclt, less": {"alternative": "less"},
    "pclt, normal scores": {"scores": "normal"},
    "pclt, rho 0.5": {"rho": 0.5},
    "exact": {"method": "exact"},
    "permutation": {"method": "permutation", "permutations": 199},
    "scoretest": {"method": "scoretest"},
    "imputation": {"method": "imputation", "imputations": 200},
}
SCENARIOS = [("visits", 24), ("visits", 200), ("trial", 24), ("trial", 200), ("unequal", 200)]
SMALL = 24


def simulate(design: str, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Bounds, two groups and three groups. No group has an effect on the events."""
    seed = int(rng.integers(2**32))
    data = workload("visits", n, seed) if design == "visits" else trial(n, seed)
    data["two"] = rng.permutation(n) % 2
    data["three"] = rng.permutation(n) % 3
    if design == "unequal":
        # The second group is like the first, but has only every third scan.
        time = 260 * rng.exponential(size=n) ** (1 / 1.3)
        every = np.where(data["two"] == 1, 3, 1)[:, None]
        number = np.arange(1, 13)
        scans = 56 * number + np.round(rng.normal(0, 3, (n, 12)))
        held = (number % every == 0) & (scans <= rng.uniform(365, 730, (n, 1)))
        data["l"] = np.where(held & (scans < time[:, None]), scans, 0).max(axis=1)
        data["u"] = np.where(held & (scans >= time[:, None]), scans, np.inf).min(axis=1)
    return data


def pvalues(design: str, n: int, rng: np.random.Generator) -> Iterator[Record]:
    data = simulate(design, n, rng)
    for name, settings in TESTS.items():
        if name not in ("exact", "permutation") or n <= SMALL:
            test = ic.ic_test("cbind(l, u) ~ two", data, seed=rng, **settings)
            yield {"test": name, "pvalue": test.pvalue}
    if design != "unequal" and n > SMALL:
        test = ic.ic_test("cbind(l, u) ~ factor(three)", data)
        yield {"test": "three groups", "pvalue": test.pvalue}
        yield {"test": "any pair, Holm", "pvalue": test.pairwise()["pvalue"].min()}


def pair(design: str, rng: np.random.Generator) -> Iterator[Record]:
    """The interval of a pair's score, where the groups do differ."""
    seed = int(rng.integers(2**32))
    data = workload("visits", 200, seed) if design == "visits" else trial(200, seed)
    formula = f"cbind(l, u) ~ {'x1' if design == 'visits' else 'arm'}"
    yield ic.ic_test(formula, data).pairwise(adjust="none").iloc[0].to_dict()


def main() -> None:
    given = options(__doc__, samples=1000).parse_args()
    records = pd.concat(
        repeat(f"{design}, {n}", partial(pvalues, design, n), given.samples, given.jobs)
        for design, n in SCENARIOS
    )
    records["rejected"] = 100.0 * (records["pvalue"] <= 0.05)
    show(
        records.pivot_table("rejected", "test", "scenario", sort=False)
        .round(1)
        .astype(str)
        .fillna("")
    )
    pairs = pd.concat(
        repeat(f"pair, {design}", partial(pair, design), given.samples, given.jobs)
        for design in ("visits", "trial")
    )
    pairs["truth"] = pairs.groupby("scenario")["estimate"].transform("mean")
    show(performance(pairs, ["scenario"]))


if __name__ == "__main__":
    main()
