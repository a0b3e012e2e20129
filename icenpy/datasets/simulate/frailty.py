"""Clustered event times, in the designs of Henschel, Engel, Hölzel and Mansmann (2009)."""

import numpy as np
import pandas as pd

from icenpy._typing import Array, Seed
from icenpy.arguments import check_between, check_choice, check_count, make_rng
from icenpy.datasets.simulate.inspection import bracket
from icenpy.errors import IcenpyError

FRAILTY_EFFECTS = {"x1": 0.5, "x2": -0.5, "x3": 0.5, "x4": 0.5}
_SHAPE, _LOG_RATE = 0.75, 0.1

# Each level's number of patients and log hazard ratio, as the paper reports them for its registry.
REGISTRY_FACTORS = {
    "age": {
        "<50": (621, 0.0),
        "50-59": (1541, 0.163),
        "60-69": (2884, 0.530),
        "70-79": (2992, 1.224),
        "80+": (1947, 2.081),
    },
    "sex": {"male": (5045, 0.0), "female": (4940, -0.284)},
    "pT": {
        "1": (1004, 0.0),
        "2": (1482, 0.086),
        "3": (5777, 0.493),
        "4": (1374, 1.275),
        "X": (348, 0.185),
    },
    "pN": {"0": (6312, 0.0), "+": (3224, 0.728), "X": (449, 0.823)},
    "grade": {"1": (703, 0.0), "2": (6772, -0.118), "3-4": (2117, 0.058), "X": (393, 0.003)},
    "residual": {"no": (9631, 0.0), "yes": (354, 0.994)},
    "chemo": {"no": (8346, 0.0), "yes": (1639, -0.234)},
}
_YEARLY_HAZARD, _YEARS = 0.025, 17


def sim_frailty(
    n: int = 1000,
    clusters: int = 100,
    variance: float = 1.0,
    dist: str = "gamma",
    *,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate interval-censored times that share a frailty within clusters.

    This is the simulation design of Henschel et al. (2009). The cumulative hazard is
    ``frailty * exp(0.1 + 0.5 x1 - 0.5 x2 + 0.5 x3 + 0.5 x4) * t ** 0.75``. ``x1`` and ``x2`` are 1
    with chances 0.5 and 0.7, ``x3`` is uniform on (-1, 1) and ``x4`` is standard normal. Follow-up
    ends when the subject of median risk has a 90% chance of having had the event, and four visits
    at random times cut each subject's follow-up into five intervals.

    Parameters
    ----------
    n : int
        Number of rows.
    clusters : int
        Number of clusters. Each has one row, and the other rows are dealt at random.
    variance : float
        The variance of a gamma frailty, whose mean is 1, or of the logarithm of a log-normal one.
        The paper's q is ``1 / variance``. With 0 every frailty is 1.
    dist : {"gamma", "lognormal"}
        The frailties' distribution.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    pandas.DataFrame
        Columns ``l``, ``u``, ``x1`` to ``x4``, the cluster ``id``, and its true ``frailty``.

    Examples
    --------
    >>> import icenpy as ic
    >>> data = ic.sim_frailty(300, clusters=30, variance=0.5, seed=1)
    >>> data.shape, data["id"].nunique()
    ((300, 8), 30)
    """
    rng, dist = make_rng(seed), check_choice("dist", dist, ("gamma", "lognormal"))
    ids = _deal(rng, n, np.ones(check_count("clusters", clusters)), "clusters")
    n, frailty = ids.size, _frailties(rng, ids.max() + 1, "variance", variance, dist)[ids]
    x = {
        "x1": (rng.random(n) < 0.5).astype(int),
        "x2": (rng.random(n) < 0.7).astype(int),
        "x3": rng.uniform(-1, 1, n),
        "x4": rng.standard_normal(n),
    }
    risk = frailty * np.exp(_LOG_RATE + sum(FRAILTY_EFFECTS[name] * x[name] for name in x))
    with np.errstate(divide="ignore", over="ignore"):
        times = (rng.exponential(size=n) / risk) ** (1 / _SHAPE)
        end = np.log(10) ** (1 / _SHAPE) * np.median(risk ** (-1 / _SHAPE))
    if np.isinf(end):
        raise IcenpyError(f"With variance={variance:g} most frailties are 0. Use a smaller one.")
    lower, upper = bracket(times, end * np.c_[np.sort(rng.random((n, 4))), np.ones(n)])
    return pd.DataFrame({"l": lower, "u": upper, **x, "id": ids + 1, "frailty": frailty})


def sim_registry(
    n: int = 10_000,
    clinics: int = 47,
    clinic_variance: float = 0.04,
    patient_variance: float = 0.5,
    *,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate a cancer registry in which clinics and patients have gamma frailties.

    The seven factors, which make 16 covariates, have the frequencies and the effects that Henschel
    et al. (2009) report for colorectal cancer in Munich. All else is invented: the factors are
    independent, the baseline hazard is 0.025 a year, patients enter evenly over 17 years and are
    followed to the end of those, and the largest clinic has about 20 times the patients of the
    smallest. These are not the registry's data.

    Parameters
    ----------
    n : int
        Number of patients.
    clinics : int
        Number of clinics.
    clinic_variance, patient_variance : float
        The variances of the frailties, whose means are 1. With 0 every frailty is 1.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    pandas.DataFrame
        ``time`` in years, ``died`` (1, or 0 if censored), the factors ``age``, ``sex``, ``pT``,
        ``pN``, ``grade``, ``residual`` and ``chemo``, the labels ``clinic`` and ``patient``, and
        the true ``clinic_frailty``.

    Examples
    --------
    >>> import icenpy as ic
    >>> registry = ic.sim_registry(2000, clinics=12, seed=1)
    >>> registry.shape, registry["clinic"].nunique()
    ((2000, 12), 12)
    """
    rng = make_rng(seed)
    volumes = rng.permutation(np.geomspace(1, 20, check_count("clinics", clinics)))
    clinic = _deal(rng, n, volumes, "clinics")
    n, frailty = clinic.size, _frailties(rng, volumes.size, "clinic_variance", clinic_variance)
    hazard = _YEARLY_HAZARD * frailty[clinic]
    hazard *= _frailties(rng, n, "patient_variance", patient_variance)
    factors = {}
    for name, levels in REGISTRY_FACTORS.items():
        counts, effects = np.transpose(list(levels.values()))
        codes = rng.choice(len(levels), n, p=counts / counts.sum())
        factors[name] = pd.Categorical.from_codes(codes, pd.Index(list(levels)))
        hazard *= np.exp(effects[codes])
    with np.errstate(divide="ignore", over="ignore"):
        times = rng.exponential(size=n) / hazard
    followed = _YEARS * (1 - rng.random(n))
    outcome = {"time": np.minimum(times, followed), "died": (times <= followed).astype(int)}
    labels = {"clinic": clinic + 1, "patient": np.arange(1, n + 1)}
    return pd.DataFrame(outcome | factors | labels | {"clinic_frailty": frailty[clinic]})


def _deal(rng: np.random.Generator, n: int, volumes: Array, name: str) -> Array:
    """Each row's cluster, in order. No cluster is empty."""
    n = check_count("n", n)
    if n < volumes.size:
        raise IcenpyError(f"{name} must be at most n, which is {n:,}; got {volumes.size:,}.")
    sizes = 1 + rng.multinomial(n - volumes.size, volumes / volumes.sum())
    return np.repeat(np.arange(volumes.size), sizes)


def _frailties(
    rng: np.random.Generator, count: int, name: str, variance: float, dist: str = "gamma"
) -> Array:
    if np.ndim(variance) == 0 and variance == 0:
        return np.ones(count)
    variance = check_between(f"{name}, unless it is 0,", variance, 0)
    if dist == "gamma":
        return rng.gamma(1 / variance, variance, count)
    return rng.lognormal(0, np.sqrt(variance), count)
