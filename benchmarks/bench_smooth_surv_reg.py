"""Smoothed errors: ``python -m benchmarks.bench_smooth_surv_reg --limit 300``."""

from benchmarks.harness import Row, main
from benchmarks.measure import ours, r_peer
from benchmarks.targets import Faster, Scales
from benchmarks.workloads import FORMULA

MODEL = f"Surv(l, u, type = 'interval2') ~ {FORMULA.partition('~ ')[2]}, data = d, info = FALSE"
SEARCH = ours(f"icenpy.smooth_surv_reg({FORMULA!r}, d)", {"aic": "fit.aic", "df": "fit.df"})
PEER = r_peer(
    "smoothSurv",
    ["smoothSurv"],
    f"smoothSurvReg({MODEL})",
    # smoothSurv's "AIC" is the log-likelihood less df.
    {"aic": "-2 * fit$aic", "df": "fit$degree.smooth$df"},
    prepare="d$l[d$l == 0] <- NA; d$u[is.infinite(d$u)] <- NA",
    warm_up=f"smoothSurvReg({MODEL}, lambda = exp(2))",
)
WORK = "Search over 12 lambdas, `visits`"

ROWS = [
    Row("search", WORK, ("visits", 1000), SEARCH, [PEER], Faster(50)),
    Row(
        "scale",
        WORK,
        ("visits", 100_000),
        SEARCH,
        target=Scales(12, gigabytes=2),
        smaller=("visits", 10_000),
    ),
]

if __name__ == "__main__":
    main(ROWS)
