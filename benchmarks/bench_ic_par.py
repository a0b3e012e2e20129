"""Parametric models: ``python -m benchmarks.bench_ic_par``."""

from benchmarks.harness import Row, main
from benchmarks.measure import new_process, ours, python_peer, r_peer
from benchmarks.targets import Faster, Scales
from benchmarks.workloads import FORMULA
from icenpy import load_dataset

TERMS = FORMULA.partition("~ ")[2]
VISITS = ("visits", 100_000)
LLF = {"llf": "fit.llf"}

# surpyval is much faster with its own censoring flags than with bounds of 0 and inf.
CENSORING_FLAGS = """
d["c"] = np.select([d.l == 0, np.isinf(d.u)], [-1, 1], 2)
d["l"], d["u"] = np.where(d.c == -1, d.u, d.l), np.where(d.c == 1, d.l, d.u)
"""
WEIBULL = ours(f"icenpy.ic_par({FORMULA!r}, d)", LLF)
# Weibull ph and aft are one model, so a peer that has both runs both.
WEIBULL_PEERS = [
    r_peer(
        "survreg",
        ["survival"],
        f"survreg(Surv(l, u, type = 'interval2') ~ {TERMS}, d)",
        {"llf": "logLik(fit)"},
        prepare="d$l[d$l == 0] <- NA",
    ),
    *(
        r_peer(
            f"icenReg, {model}",
            ["icenReg"],
            f"ic_par({FORMULA}, d, model = '{model}')",
            {"llf": "fit$llk"},
        )
        for model in ("ph", "aft")
    ),
    *(
        python_peer(
            f"surpyval, {fitter}",
            ["surpyval"],
            f"surpyval.{fitter}.fit_from_df(d, xl_col='l', xr_col='u', c_col='c', "
            f"formula={TERMS!r})",
            {"llf": "fit.log_likelihood"},
            prepare=CENSORING_FLAGS,
        )
        for fitter in ("WeibullPH", "WeibullAFT")
    ),
    python_peer(
        "lifelines",
        ["lifelines"],
        f"lifelines.WeibullAFTFitter().fit_interval_censoring(d, 'l', 'u', formula={TERMS!r})",
        {"llf": "fit.log_likelihood_"},
    ),
]
FIRST_FIT = (
    "import icenpy as ic; print(ic.ic_par('cbind(l, u) ~ grp', ic.load_dataset('mice')).summary())"
)

ROWS = [
    Row("weibull", "Weibull, `visits`", VISITS, WEIBULL, WEIBULL_PEERS, Faster(10)),
    Row(
        "gamma",
        "Gamma, `visits`",
        VISITS,
        # icenReg centres the covariates, and under ph that makes another gamma model.
        ours(f"icenpy.ic_par({FORMULA!r}, d, dist='gamma', center=True)", LLF),
        [
            r_peer(
                "icenReg", ["icenReg"], f"ic_par({FORMULA}, d, dist = 'gamma')", {"llf": "fit$llk"}
            )
        ],
        Faster(30),
    ),
    Row(
        "million",
        "Weibull, `visits`",
        ("visits", 1_000_000),
        WEIBULL,
        target=Scales(15, gigabytes=1),
        smaller=VISITS,
    ),
    Row(
        "start",
        "A new process: import, fit and summary of `mice`",
        load_dataset("mice"),
        new_process("icenpy", FIRST_FIT),
        [new_process("`import statsmodels.api`", "import statsmodels.api")],
        Faster(1),
    ),
]

if __name__ == "__main__":
    main(ROWS)
