"""The simulation design of Komárek, Lesaffre and Hilton (2005)."""

import numpy as np
import pandas as pd

from icenpy._typing import Array, Seed
from icenpy.arguments import check_choice, check_count, check_flag, make_rng
from icenpy.datasets.simulate.inspection import bracket

ERRORS = ("normal", "extreme", "mixture")
# The chance of leaving the study at a visit, which right-censors about 20% and 60% of the rows.
_WITHDRAWAL = {"light": 0.007, "heavy": 0.065}
_VISITS_AT_A_TIME = 32


def sim_smooth_surv(
    n: int = 100,
    errors: str = "mixture",
    censoring: str = "light",
    *,
    interval: bool = True,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate times, in months, from log T = 1.6 - 0.8 z1 + 0.4 z2 + 1.4 e.

    This is the design with which Komárek, Lesaffre and Hilton (2005) tested the method of
    `smooth_surv_reg`. ``z1`` is 1 with probability 0.4, and ``z2`` has the extreme value
    distribution of a minimum, with location 8.5 and scale 1. The first visit comes after
    N(7, 1) months and each later one after N(6, 0.5 ** 2) more, until the subject withdraws.

    Parameters
    ----------
    n : int
        Number of rows.
    errors : {"mixture", "normal", "extreme"}
        The distribution of e: the bimodal 0.4 N(-1.4, 0.8 ** 2) + 0.6 N(0.93, 0.8 ** 2), whose
        SD is 1.394; the standard normal; or the extreme value distribution of a minimum, with
        mean 0 and SD 1.
    censoring : {"light", "heavy"}
        Whether about 20% or about 60% of the subjects withdraw before their event.
    interval : bool
        Whether an event is known only to lie between two visits, or its exact time is.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable. One seed gives the same event times under every kind of
        censoring.

    Returns
    -------
    pandas.DataFrame
        Columns ``l``, ``u``, ``z1`` and ``z2``.

    Examples
    --------
    >>> import icenpy as ic
    >>> data = ic.sim_smooth_surv(2000, "extreme", "heavy", seed=1)
    >>> list(data), round(float((data["u"] == float("inf")).mean()), 1)
    (['l', 'u', 'z1', 'z2'], 0.6)
    """
    n, rng = check_count("n", n), make_rng(seed)
    check_choice("errors", errors, ERRORS)
    withdrawal = _WITHDRAWAL[check_choice("censoring", censoring, _WITHDRAWAL)]
    interval = check_flag("interval", interval)

    z1, z2 = (rng.random(n) < 0.4).astype(int), 8.5 - rng.gumbel(size=n)
    times = np.exp(1.6 - 0.8 * z1 + 0.4 * z2 + 1.4 * _errors(rng, errors, n))
    lower, upper = _follow(rng, times, rng.geometric(withdrawal, n))
    if not interval:
        seen = np.isfinite(upper)
        lower, upper = np.where(seen, times, lower), np.where(seen, times, upper)
    return pd.DataFrame({"l": lower, "u": upper, "z1": z1, "z2": z2})


def _errors(rng: np.random.Generator, kind: str, n: int) -> Array:
    if kind == "normal":
        return rng.normal(size=n)
    if kind == "extreme":
        return (np.euler_gamma - rng.gumbel(size=n)) * np.sqrt(6) / np.pi
    return rng.normal(np.where(rng.random(n) < 0.4, -1.4, 0.93), 0.8)


def _follow(rng: np.random.Generator, times: Array, counts: Array) -> tuple[Array, Array]:
    """The bounds on ``times`` from ``counts`` visits each. Some subjects make thousands."""
    lower, upper = np.zeros(times.size), np.full(times.size, np.inf)
    rows, made = np.arange(times.size), 0
    while rows.size:
        gaps = rng.normal(6, 0.5, (rows.size, _VISITS_AT_A_TIME))
        if made == 0:
            gaps[:, 0] = np.abs(rng.normal(7, 1, rows.size))
        attended = made + np.arange(_VISITS_AT_A_TIME) < counts[rows, None]
        visits = np.where(attended, lower[rows, None] + gaps.cumsum(axis=1), np.inf)
        before, upper[rows] = bracket(times[rows], visits)
        lower[rows] = np.maximum(lower[rows], before)
        made += _VISITS_AT_A_TIME
        rows = rows[np.isinf(upper[rows]) & (counts[rows] > made)]
    return lower, upper
