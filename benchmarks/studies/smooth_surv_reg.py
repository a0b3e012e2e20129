"""The simulation of Komárek, Lesaffre and Hilton: ``python -m benchmarks.studies.smooth_surv_reg``.

Each sample is fitted with smoothed errors and with normal ones. Beside the paper's coefficients,
it judges the limits for a curve, a median and a difference of expected times, and the size of the
likelihood-ratio test.
"""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize, special

import icenpy as ic
from benchmarks.studies.common import options, performance, repeat, show

FORMULA = "cbind(l, u) ~ z1 + z2"
SLOPES = {"z1": -0.8, "z2": 0.4}
SUBJECT, OTHER = {"z1": [0], "z2": [8.0]}, {"z1": [1], "z2": [8.0]}
LOCATION, SCALE = 1.6 + 0.4 * 8, 1.4
TIMES = [24.0, 120.0]
CENSORING = {
    "light RC": ("light", False),
    "light RC + IC": ("light", True),
    "heavy RC": ("heavy", False),
    "heavy RC + IC": ("heavy", True),
}
EXTREME = np.sqrt(6) / np.pi
CDF = {
    "normal": special.ndtr,
    "extreme": lambda e: -np.expm1(-np.exp(e / EXTREME - np.euler_gamma)),
    "mixture": lambda e: 0.4 * special.ndtr((e + 1.4) / 0.8) + 0.6 * special.ndtr((e - 0.93) / 0.8),
}
MEAN_OF_EXP = {
    "normal": np.exp(SCALE**2 / 2),
    "extreme": np.exp(SCALE * EXTREME * np.euler_gamma) * special.gamma(1 + SCALE * EXTREME),
    "mixture": np.exp((0.8 * SCALE) ** 2 / 2)
    * (0.4 * np.exp(-1.4 * SCALE) + 0.6 * np.exp(0.93 * SCALE)),
}


def record(method, quantity, truth, estimate, lower, upper):
    return dict(locals())


def curve_records(method, fit, errors, rng):
    cdf = CDF[errors]
    limits = fit.survCIs(SUBJECT, q=TIMES, MC_samps=1000, fun="surv", seed=rng)
    for time, lower, upper in limits[["q", "lower", "upper"]].to_numpy():
        truth = 1 - cdf((np.log(time) - LOCATION) / SCALE)
        yield record(
            method, f"S({time:g})", truth, fit.survival(time, SUBJECT).iat[0, 0], lower, upper
        )
    median = LOCATION + SCALE * optimize.brentq(lambda e: cdf(e) - 0.5, -3, 3)
    limits = fit.survCIs(SUBJECT, p=0.5, MC_samps=1000, seed=rng)
    found = [fit.predict(SUBJECT).iat[0], limits["lower"].iat[0], limits["upper"].iat[0]]
    yield record(method, "log median", median, *np.log(found))


def one_sample(errors, censoring, n, rng):
    level, interval = CENSORING[censoring]
    data = ic.sim_smooth_surv(n, errors, level, interval=interval, seed=rng)
    smooth = ic.smooth_surv_reg(FORMULA, data, progress=False)
    normal = ic.ic_par(FORMULA, data, "aft", "lnorm")
    for name, truth in SLOPES.items():
        for method, fit, bse in (
            ("smooth", smooth, smooth.bse),
            ("asymptotic", smooth, smooth.bse_asymptotic),
            ("log-normal", normal, normal.bse),
        ):
            estimate, reach = fit.params[name], special.ndtri(0.975) * bse[name]
            yield record(method, name, truth, estimate, estimate - reach, estimate + reach)
    yield from curve_records("smooth", smooth, errors, rng)
    yield from curve_records("log-normal", normal, errors, rng)

    times = smooth.estimTdiff(SUBJECT, OTHER).iloc[0]
    mean = np.exp(LOCATION) * MEAN_OF_EXP[errors]
    yield record(
        "smooth", "log ET", np.log(mean), *np.log(times[["ET1", "ET1.lower", "ET1.upper"]])
    )
    gap = times[["diffT", "diffT.lower", "diffT.upper"]] / (mean * -np.expm1(SLOPES["z1"]))
    yield record("smooth", "diffT / truth", 1.0, *gap)

    # With the true slope as an offset, leaving z1 out is a true hypothesis.
    null = "cbind(l, u) ~ z2 + offset(-0.8 * z1)"
    try:
        restricted = ic.smooth_surv_reg(null, data, lambdas=smooth.lambda_, progress=False)
        rejected = smooth.compare_lr_test(restricted).pvalue < 0.05
    except ic.IcenpyError:
        rejected = np.nan
    yield {
        "method": "events",
        "right-censored": np.isinf(data["u"]).mean(),
        "not converged": not smooth.converged,
        "a lambda failed": (smooth.searched["failure"] != "").any(),
        "no asymptotic error": smooth.bse_asymptotic.isna().any(),
        "look normal": smooth.errors_look_normal,
        "LR test rejects": rejected,
        "LR test refused": np.isnan(rejected),
    }


def slope_table(records, name):
    keys = ["errors", "censoring", "n"]
    smooth, asymptotic, normal = (
        performance(records[(records.quantity == name) & (records.method == method)], keys)
        for method in ("smooth", "asymptotic", "log-normal")
    )
    table = smooth[["bias", "sd", "coverage"]].assign(asymptotic=asymptotic["coverage"])
    return table.join(normal[["bias", "sd", "coverage"]].add_prefix("log-normal "))


def main():
    given = options(__doc__, samples=100).parse_args()
    parts = []
    for errors, censoring, n in product(CDF, CENSORING, (100, 600)):
        one = partial(one_sample, errors, censoring, n)
        found = repeat(f"{errors}, {censoring}, {n}", one, given.samples, given.jobs)
        parts.append(found.assign(errors=errors, censoring=censoring, n=n))
    records = pd.concat(parts, ignore_index=True)
    records["level"] = records["censoring"].str[:5]

    for name in SLOPES:
        print(f"The coefficient of {name}, {given.samples} samples a row\n")
        show(slope_table(records, name))
    print("Predictions, with and without interval censoring together\n")
    predictions = records[records.quantity.notna() & ~records.quantity.isin(SLOPES)]
    keys = ["errors", "level", "n"]
    for method, part in predictions.groupby("method", sort=False):
        judged = performance(part, [*keys, "quantity"])
        for figure in ("bias", "coverage"):
            print(f"{method}: {figure}\n")
            show(judged[figure].unstack(sort=False))
    print("Per cent of samples\n")
    events = records[records.method == "events"].dropna(axis=1, how="all")
    shares = events.drop(columns=["method", "scenario", "censoring"]).set_index(keys)
    show(100 * shares.astype(float).groupby(keys, sort=False).mean())


if __name__ == "__main__":
    main()
