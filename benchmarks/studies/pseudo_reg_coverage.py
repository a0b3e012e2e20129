"""Coverage of `pseudo_reg` on scheduled scans and in few clusters.

Run ``python -m benchmarks.studies.pseudo_reg_coverage``.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import icenpy as ic
from benchmarks.studies.common import options, repeat, show
from benchmarks.workloads import trial
from icenpy.datasets.simulate.inspection import bracket

TIMES = {"S(84)": 84, "S(168)": 168, "S(252)": 252, "S(336)": 336}
MEDIAN = 260 * np.log(2) ** (1 / 1.3)


def fit_and_judge(formula, data, truth, **settings):
    """The fit, and a record of its one coefficient."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ic.IcenpyWarning)
        fit = ic.pseudo_reg(formula, data, progress=False, **settings)
    lower, upper = fit.conf_int().iloc[0]
    record = {"form": fit.form, "estimate": fit.params.iloc[0], "warned": 100.0 * bool(caught)}
    return fit, record | {"coefficient": 100.0 * (lower <= truth <= upper)}


def scans(n, jitter, rng):
    """The defaults, and the curve of arm 0 between scans (84, 252) and at them."""
    fit, record = fit_and_judge("cbind(l, u) ~ arm", trial(n, rng, jitter), -0.5)
    times = np.array(list(TIMES.values()))
    truths = np.append(np.exp(-((times / 260) ** 1.3)), MEDIAN)
    control = {"arm": [0]}
    found = pd.concat([fit.survCIs(control, q=times, fun="surv"), fit.survCIs(control, p=0.5)])
    covered = (found.lower <= truths) & (truths <= found.upper)
    yield record | dict(zip([*TIMES, "median"], 100.0 * covered, strict=True))


def clusters(count, rng):
    """Clusters of 20 that share an arm and a frailty. The arm has no effect."""
    cluster = np.repeat(np.arange(count), 20)
    frailty = rng.gamma(2, 0.5, count)[cluster]
    time = 2 * np.sqrt(rng.exponential(size=cluster.size) / frailty)
    lower, upper = bracket(time, rng.uniform(0, 1.5, (cluster.size, 4)).cumsum(axis=1))
    data = pd.DataFrame({"l": lower, "u": upper, "arm": cluster % 2, "id": cluster})
    for form in ("transformed", "link"):
        yield fit_and_judge("cbind(l, u) ~ arm + cluster(id)", data, 0, form=form)[1]


def strong_effect(n, effect, rng):
    """Two groups with random visits, and a log hazard ratio of ``effect``."""
    arm = np.arange(n) % 2
    time = 2 * np.sqrt(rng.exponential(size=n) / np.exp(effect * (arm - 0.5)))
    lower, upper = bracket(time, rng.uniform(0, 1, (n, 8)).cumsum(axis=1))
    data = pd.DataFrame({"l": lower, "u": upper, "arm": arm})
    for form in ("transformed", "link"):
        record = fit_and_judge("cbind(l, u) ~ arm", data, effect, form=form)[1]
        yield record | {"covered or warned": max(record["coefficient"], record["warned"])}


STUDIES = {
    "clusters": {f"{count} clusters": partial(clusters, count) for count in (10, 20)},
    "trial": {
        f"trial, {n} rows, jitter {jitter}": partial(scans, n, jitter)
        for n, jitter in ((300, 0), (300, 3), (300, 10), (1500, 3))
    },
    "forms": {
        f"{n} rows, effect {effect}": partial(strong_effect, n, effect)
        for n, effect in ((400, 0.5), (400, 2), (400, 3))
    },
}


def main():
    parser = options(__doc__, samples=500)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}")
    given = parser.parse_args()
    if unknown := set(given.studies) - set(STUDIES):
        parser.error(f"no study is called {', '.join(sorted(unknown))}")
    for study in given.studies or STUDIES:
        for name, one in STUDIES[study].items():
            by = repeat(name, one, given.samples, given.jobs).groupby(["scenario", "form"])
            show(by.mean().assign(samples=by.size()))


if __name__ == "__main__":
    main()
