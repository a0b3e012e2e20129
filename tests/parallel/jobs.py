"""Each kind of work that icenpy spreads over workers. ``scale`` multiplies its length."""

import warnings

import pandas as pd

import icenpy as ic
from benchmarks.workloads import workload

FORMULA = "cbind(l, u) ~ x1 + x2"
DATA = workload("visits", 400)


def bootstrap(scale=1, **options):
    return ic.ic_sp(FORMULA, DATA, bs_samples=52 * scale, seed=1, **options).bs_params


def cluster_bootstrap(scale=1, **options):
    fit = ic.ic_par(FORMULA, DATA)
    return ic.ir_clustBoot(fit, DATA.index // 4, 52 * scale, seed=1, **options).bs_params


def jackknife(scale=1, **options):
    data = workload("visits", 300 * scale)
    return ic.pseudo_reg(FORMULA, data, estimator="turnbull", form="link", **options).tidy()


def _chains(fitter, scale, **options) -> pd.DataFrame:
    controls = ic.bayesControls(samples=60, chains=3, burnIn=100 * scale)
    with warnings.catch_warnings(action="ignore", category=ic.ConvergenceWarning):
        return fitter(FORMULA, DATA[:80], controls=controls, seed=1, **options).samples


def parametric_chains(scale=1, **options):
    spread = 2.0  # A closure, which plain pickle could not send.
    return _chains(ic.ic_bayes, scale, logPriorFxn=lambda p: -(p @ p) / spread, **options)


def spline_chains(scale=1, **options):
    return _chains(ic.ic_pspline, scale, **options)


def hazard_chains(scale=1, **options):
    return _chains(ic.surv_bayes, scale, **options)


JOBS = [bootstrap, cluster_bootstrap, jackknife, parametric_chains, spline_chains, hazard_chains]
