"""Simulated designs for the studies of ic_np and ic_sp, beside those of the workloads."""

import numpy as np
import pandas as pd

from icenpy.datasets.simulate.inspection import bracket


def weibull_time(share, eta=0.0):
    """The time by which ``share`` have had the event, in the workloads' model."""
    return 2 * np.sqrt(-np.log1p(-share) / np.exp(eta))


def weibull_cdf(time, eta=0.0):
    return -np.expm1(-((time / 2) ** 2) * np.exp(eta))


def trial_cdf(time, arm):
    return -np.expm1(-((time / 260) ** 1.3) * np.exp(-0.5 * arm))


def inspected(visits, n, rng):
    """Weibull times, seen every 0.5 (a fifth of visits missed), at random, once, or throughout."""
    time = weibull_time(rng.random(n))
    if visits == "right-censored":
        end = rng.uniform(0, 6, n)
        return pd.DataFrame({"l": np.minimum(time, end), "u": np.where(time < end, time, np.inf)})
    if visits == "grid":
        seen = np.sort(np.where(rng.random((n, 8)) < 0.2, np.inf, 0.5 * np.arange(1, 9)))
    elif visits == "random":
        seen = rng.uniform(0, 1.5, (n, 4)).cumsum(axis=1)
    else:
        seen = rng.uniform(0, 4, (n, 1))
    return pd.DataFrame(dict(zip("lu", bracket(time, seen), strict=True)))


def late_entry(n, rng):
    """Weibull times of those who enter, uniformly on (0, 2), and then have four random visits."""
    entry = rng.uniform(0, 2, 3 * n)
    time = weibull_time(rng.random(3 * n))
    kept = np.flatnonzero(time > entry)[:n]
    seen = entry[kept, None] + rng.uniform(0, 1.5, (n, 4)).cumsum(axis=1)
    lower, upper = bracket(time[kept], seen)
    return pd.DataFrame({"l": np.maximum(lower, entry[kept]), "u": upper, "entry": entry[kept]})
