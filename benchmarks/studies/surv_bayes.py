"""The nine scenarios of Henschel et al. (2009): ``python -m benchmarks.studies.surv_bayes``.

Each sample has 1,000 rows and is fitted with the default priors, one short chain, and by default
the paper's 50 intervals.
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import icenpy as ic
from benchmarks.studies.common import options, performance, repeat, show
from icenpy.datasets.simulate.frailty import FRAILTY_EFFECTS

FORMULA = "cbind(l, u) ~ x1 + x2 + x3 + x4 + frailty(id)"
SHORT = ic.bayesControls(samples=400, chains=1, burnIn=200, acceptRate=0.8)


def one(
    clusters: int, variance: float, intervals: int, power: float, rng: np.random.Generator
) -> list[dict]:
    """The posterior means and 95% limits from one sample."""
    data = ic.sim_frailty(1000, clusters, variance, seed=rng)
    data[["l", "u"]] **= power
    fit = ic.surv_bayes(
        FORMULA, data, n_intervals=intervals, controls=SHORT, seed=rng, progress=False
    )
    draws = fit.samples
    return [
        {
            "parameter": name,
            "truth": truth,
            "estimate": draws[name].mean(),
            "lower": draws[name].quantile(0.025),
            "upper": draws[name].quantile(0.975),
            "ess": fit.ess[name],
        }
        for name, truth in (FRAILTY_EFFECTS | {"frailty_var[id]": variance}).items()
    ]


if __name__ == "__main__":
    parser = options("surv_bayes in the paper's nine scenarios.", samples=50)
    parser.add_argument("--intervals", type=int, default=50, help="n_intervals of each fit")
    parser.add_argument(
        "--power", type=float, default=1, help="of the times; 0.75 levels the hazard"
    )
    chosen = parser.parse_args()
    found = []
    for clusters, q in product((100, 200, 500), (0.5, 1, 2)):
        name = f"{clusters} clusters, q = {q:g}"
        sample = partial(one, clusters, 1 / q, chosen.intervals, chosen.power)
        found.append(repeat(name, sample, chosen.samples, chosen.jobs))
        show(performance(found[-1], ["scenario", "parameter"]))
    records = pd.concat(found)
    ess = records.groupby("parameter").ess.median().rename("median ESS")
    show(performance(records, ["parameter"]).join(ess))
