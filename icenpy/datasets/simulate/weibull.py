"""Regression data with a Weibull baseline, in the designs of icenReg's simulators."""

from numbers import Real

import numpy as np
import pandas as pd

from icenpy._typing import Array, Seed
from icenpy.arguments import check_between, check_choice, check_count, make_rng
from icenpy.datasets.simulate.inspection import bracket
from icenpy.errors import IcenpyError


def simIC_weib(
    n: int = 100,
    b1: float = 0.5,
    b2: float = -0.5,
    model: str = "ph",
    shape: float = 2,
    scale: float = 2,
    inspections: int = 2,
    inspectLength: float = 2.5,
    rndDigits: int | None = None,
    prob_cen: float = 1,
    *,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate event times that are seen only between inspections.

    ``x1`` is standard normal, and ``x2`` is -1 or 1 with equal chances. Where both are 0, the
    survival function is ``exp(-(t / scale) ** shape)``. This is the design in icenReg's manual;
    icenReg 2.0.16 itself draws ``x1`` uniformly from (-1, 1).

    Parameters
    ----------
    n : int
        Number of rows.
    b1, b2 : float
        Coefficients of ``x1`` and ``x2``.
    model : {"ph", "po", "aft"}
        Makes the coefficients log hazard ratios, log odds ratios of survival, or log time ratios.
    shape, scale : float
        Parameters of the Weibull baseline.
    inspections : int
        Inspections of each subject.
    inspectLength : float
        The time from one inspection to the next is uniform between 0 and this.
    rndDigits : int, optional
        Round the inspection times to this many decimals. Exact times are not rounded.
    prob_cen : float
        The chance that a row is censored. In the other rows ``l == u`` is the event time.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    pandas.DataFrame
        Columns ``l``, ``u``, ``x1`` and ``x2``.

    Examples
    --------
    >>> import icenpy as ic
    >>> data = ic.simIC_weib(500, model="po", inspections=6, inspectLength=1, seed=1)
    >>> data.shape, bool((data["l"] < data["u"]).all())
    ((500, 4), True)
    """
    inspections = check_count("inspections", inspections)
    inspectLength = check_between("inspectLength", inspectLength, 0)
    if rndDigits is not None:
        rndDigits = check_count("rndDigits", rndDigits, least=-_MOST_DIGITS)
    prob_cen = _check_within("prob_cen", prob_cen, 0, 1)
    rng = make_rng(seed)
    covariates, predictor = _covariates(rng, n, b1, b2)
    times = _event_times(rng, predictor, model, shape, scale)
    lower, upper = bracket(times, _visits(rng, times.size, inspections, inspectLength, rndDigits))
    exact = rng.random(times.size) >= prob_cen
    return pd.DataFrame(
        {"l": np.where(exact, times, lower), "u": np.where(exact, times, upper)} | covariates
    )


def simCS_weib(
    n: int = 100,
    b1: float = 0.5,
    b2: float = -0.5,
    model: str = "ph",
    shape: float = 2,
    scale: float = 2,
    *,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate current status data: each subject is inspected once.

    The inspection time is an independent draw from the subject's own distribution of event
    times, so each event has an even chance of having happened.

    Parameters
    ----------
    n, b1, b2, model, shape, scale, seed
        As in `simIC_weib`.

    Returns
    -------
    pandas.DataFrame
        Columns ``time`` (of the inspection), ``event`` (True if it had happened by then),
        ``x1`` and ``x2``.

    See Also
    --------
    cs2ic : Turns ``time`` and ``event`` into intervals.

    Examples
    --------
    >>> import icenpy as ic
    >>> data = ic.simCS_weib(200, seed=1)
    >>> data.join(ic.cs2ic(data["time"], data["event"])).columns.tolist()
    ['time', 'event', 'x1', 'x2', 'l', 'u']
    """
    rng = make_rng(seed)
    covariates, predictor = _covariates(rng, n, b1, b2)
    times, inspected = (_event_times(rng, predictor, model, shape, scale) for _ in range(2))
    return pd.DataFrame({"time": inspected, "event": times <= inspected} | covariates)


def simDC_weib(
    n: int = 100,
    b1: float = 0.5,
    b2: float = -0.5,
    model: str = "ph",
    shape: float = 2,
    scale: float = 2,
    lowerLimit: float = 0.75,
    upperLimit: float = 2,
    *,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate doubly censored data: times are exact only between two limits.

    Parameters
    ----------
    n, b1, b2, model, shape, scale, seed
        As in `simIC_weib`.
    lowerLimit : float
        An event up to this time is left-censored, as (0, lowerLimit]. With 0, none is.
    upperLimit : float
        An event after this time is right-censored, as (upperLimit, inf). With inf, none is.

    Returns
    -------
    pandas.DataFrame
        Columns ``l``, ``u``, ``x1`` and ``x2``.

    Examples
    --------
    >>> import icenpy as ic
    >>> data = ic.simDC_weib(200, lowerLimit=1, upperLimit=3, seed=1)
    >>> float(data["u"].min()), float(data["l"].max())
    (1.0, 3.0)
    """
    low = _check_within("lowerLimit", lowerLimit, 0, np.inf)
    high = _check_within("upperLimit", upperLimit, 0, np.inf)
    if low > high or low == np.inf or high == 0:
        raise IcenpyError(
            "lowerLimit must be finite, and upperLimit positive and no smaller than it; "
            f"got {low:g} and {high:g}."
        )
    rng = make_rng(seed)
    covariates, predictor = _covariates(rng, n, b1, b2)
    times = _event_times(rng, predictor, model, shape, scale)
    lower = np.where(times <= low, 0.0, np.minimum(times, high))
    upper = np.where(times > high, np.inf, np.maximum(times, low))
    return pd.DataFrame({"l": lower, "u": upper} | covariates)


def simIC_cluster(nIDs: int = 50, nPerID: int = 5, *, seed: Seed = None) -> pd.DataFrame:
    """Simulate interval-censored data with several dependent rows for each subject.

    Hazards are proportional, on a Weibull baseline with shape 2 and scale 2. In each row ``x1``
    is uniform on (-1, 1), and ``x2`` is -1 or 1 with the coefficient -0.5. A subject's rows share
    their own coefficient of ``x1``, which is normal with mean 0.25 and standard deviation 1.
    Each row has two inspections, as in `simIC_weib`.

    Parameters
    ----------
    nIDs : int
        Number of subjects.
    nPerID : int
        Rows for each subject.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    pandas.DataFrame
        Columns ``l``, ``u``, ``x1``, ``x2`` and ``ID`` (from 1).

    Examples
    --------
    >>> import icenpy as ic
    >>> ic.simIC_cluster(nIDs=3, nPerID=2, seed=1)["ID"].tolist()
    [1, 1, 2, 2, 3, 3]
    """
    nIDs, nPerID = check_count("nIDs", nIDs), check_count("nPerID", nPerID)
    rng = make_rng(seed)
    subject = np.repeat(np.arange(nIDs), nPerID)
    n = subject.size
    x1, x2 = rng.uniform(-1, 1, n), rng.choice([-1.0, 1.0], n)
    slopes = rng.normal(0.25, 1, nIDs)
    times = _event_times(rng, slopes[subject] * x1 - 0.5 * x2, "ph", shape=2, scale=2)
    lower, upper = bracket(times, _visits(rng, n, count=2, longest_gap=2.5))
    return pd.DataFrame({"l": lower, "u": upper, "x1": x1, "x2": x2, "ID": subject + 1})


# Rounding multiplies by a power of ten, which must not overflow.
_MOST_DIGITS = 100


def _covariates(
    rng: np.random.Generator, n: int, b1: float, b2: float
) -> tuple[dict[str, Array], Array]:
    """The columns ``x1`` and ``x2``, and their linear predictor."""
    n = check_count("n", n)
    b1, b2 = check_between("b1", b1, -np.inf), check_between("b2", b2, -np.inf)
    x1, x2 = rng.normal(size=n), rng.choice([-1.0, 1.0], n)
    return {"x1": x1, "x2": x2}, b1 * x1 + b2 * x2


def _event_times(
    rng: np.random.Generator, predictor: Array, model: str, shape: float, scale: float
) -> Array:
    """Draw each subject's cumulative hazard at the event, then find the time that has it."""
    check_choice("model", model, ("ph", "po", "aft"))
    shape, scale = check_between("shape", shape, 0), check_between("scale", scale, 0)
    hazard = rng.exponential(size=predictor.size)
    with np.errstate(all="ignore"):
        if model == "ph":
            log_ratio = (np.log(hazard) - predictor) / shape
        elif model == "po":
            # The odds of failure are expm1(hazard), and the baseline's are exp(predictor) times it.
            log_ratio = np.log(np.logaddexp(0, np.log(np.expm1(hazard)) + predictor)) / shape
        else:
            log_ratio = np.log(hazard) / shape + predictor
        times = scale * np.exp(log_ratio)
    if not (np.isfinite(times) & (times > 0)).all():
        raise IcenpyError(
            "Some event times are too large or too small for a float. "
            "Use smaller b1 and b2, a larger shape, or a scale nearer 1."
        )
    return times


def _visits(
    rng: np.random.Generator, n: int, count: int, longest_gap: float, digits: int | None = None
) -> Array:
    """Inspection times, (n, count)."""
    gaps = rng.uniform(0, longest_gap, (n, count))
    if digits is None:
        return gaps.cumsum(axis=1)
    digits = min(digits, _MOST_DIGITS)
    # The second rounding makes 0.1 + 0.2 the same time as 0.3.
    return gaps.round(digits).cumsum(axis=1).round(digits)


def _check_within(name: str, value: float, low: float, high: float) -> float:
    """Return ``value`` as a float from ``low`` to ``high``, ends included."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise IcenpyError(f"{name} must be a number from {low:g} to {high:g}; got {value!r}.")
    return float(value)
