"""Splines, cure, frailty and delays: ``python -m benchmarks.bench_family``."""

import numpy as np
import pandas as pd

from benchmarks.harness import Row, main
from benchmarks.measure import ours, python_peer, r_peer
from benchmarks.targets import Faster, Scales
from benchmarks.workloads import FORMULA, workload
from icenpy import sim_frailty

TERMS = FORMULA.partition("~ ")[2]
LLF = {"llf": "fit.llf"}
KNOTS = [0.01, 1.0, 2.0, 6.0]
WEIBULL = ours(f"icenpy.ic_par({FORMULA!r}, d)", name="icenpy, Weibull")
SPLINE = ours(f"icenpy.ic_par({FORMULA!r}, d, dist='spline', knots={KNOTS})", LLF)
CURE = ours(f"icenpy.ic_par({FORMULA!r}, d, cure='~ 1')", LLF)

R_MODEL = f"Surv(l, u, type = 'interval2') ~ {TERMS}, data = d"
R_BOUNDS = "d$l[d$l == 0] <- NA; d$u[is.infinite(d$u)] <- NA"
SURPYVAL_DATA = """
c = np.select([d.l == 0, np.isinf(d.u)], [-1, 1], 2)
x, z = np.c_[np.where(c == -1, d.u, d.l), np.where(c == 1, d.l, d.u)], d.filter(like="x").to_numpy()
"""
SPLINE_PEERS = [
    r_peer(
        "flexsurv",
        ["flexsurv"],
        f"flexsurvspline({R_MODEL}, knots = log(c(1, 2)), bknots = log(c(0.01, 6)))",
        {"llf": "fit$loglik"},
        prepare=R_BOUNDS,
    ),
    python_peer(
        "surpyval",
        ["surpyval"],
        f"type(surpyval.RoystonParmarPH)(knots=np.log({KNOTS})).fit(x, z, c)",
        {"llf": "fit.log_likelihood"},
        prepare=SURPYVAL_DATA,
    ),
]
CURE_PEERS = [
    r_peer(
        "flexsurvcure",
        ["flexsurv", "flexsurvcure"],
        "flexsurvcure(Surv(l, u, type = 'interval2') ~ 1, data = d, dist = 'weibullPH', "
        f"anc = list(scale = ~ {TERMS}), inits = c(0.2, 2, 0.25))",
        {"llf": "fit$loglik"},
        prepare=R_BOUNDS,
    ),
    python_peer(
        "surpyval",
        ["surpyval"],
        "surpyval.WeibullMixtureCure.fit(x, z, c, covariates={'alpha': list(range(5))})",
        {"llf": "fit.log_likelihood"},
        prepare=SURPYVAL_DATA,
    ),
]


def cured(n: int) -> pd.DataFrame:
    """`visits`, in which a fifth of the rows are cured and right-censored at time 5."""
    data = workload("visits", n)
    data.loc[::5, ["l", "u"]] = 5.0, np.inf
    return data


def delays(n: int) -> pd.DataFrame:
    """Log-normal delays between windows of exposure and of onset, no two rows alike."""
    rng = np.random.default_rng(1)
    start, width = rng.uniform(0, 30, n), rng.uniform(0.5, 3, n)
    lower = start + width * rng.random(n) + rng.lognormal(1.6, 0.45, n) - rng.random(n)
    return pd.DataFrame({"EL": start, "ER": start + width, "l": lower.clip(0), "u": lower + 1})


def clustered(count: int) -> pd.DataFrame:
    return sim_frailty(4 * count, clusters=count, seed=1)


ROWS = [
    Row("spline", "Spline, `visits`", ("visits", 100_000), SPLINE, [WEIBULL], Scales(4)),
    Row("cure", "Cure, `visits` with a fifth cured", cured(100_000), CURE, [WEIBULL], Scales(6)),
    Row("spline-peers", "Spline, `visits`", ("visits", 10_000), SPLINE, SPLINE_PEERS, Faster(20)),
    Row("cure-peers", "Cure, with a fifth cured", cured(10_000), CURE, CURE_PEERS, Faster(20)),
    Row(
        "delays",
        "Delays",
        delays(100_000),
        ours("icenpy.ic_par('cbind(l, u) ~ 1', d, 'aft', 'lnorm', origin=('EL', 'ER'))"),
        target=Scales(12),
        smaller=delays(10_000),
    ),
    Row(
        "frailty",
        "Gamma frailty, clusters of 4",
        clustered(10_000),
        ours("icenpy.ic_par('cbind(l, u) ~ x1 + x2 + x3 + x4 + frailty(id)', d)"),
        target=Scales(12),
        smaller=clustered(1000),
    ),
]

if __name__ == "__main__":
    main(ROWS)
