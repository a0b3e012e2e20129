"""The warning for strata so small that their baselines bias the coefficients."""

from collections.abc import Callable

import numpy as np

from icenpy._typing import Array
from icenpy.formula import ModelData
from icenpy.models.ic_sp.solver import SemiparametricFit, Specification

# A little under a tenth, since `relative_bias` is rough.
_WORTH_A_WARNING = 0.085


def relative_bias(given: Specification, fit: SemiparametricFit) -> float:
    """Roughly the share by which the coefficients are too far from 0.

    Each level of a baseline is one more parameter to estimate (Neyman and Scott 1948), and does the
    more harm the less closely the events are timed. The rule is empirical: the levels for each unit
    of information on a standardised coefficient, times the mean probability of an event's interval.
    Levels at exact times do far less harm: a stratum's together count as two.
    """
    sample = given.sample
    assert given.strata is not None
    z = (sample.x - fit.origin) @ fit.matrix
    shift = given.link.sign * (z @ fit.point.beta + sample.offset - fit.offset_origin)
    v = fit.point.v
    before = np.exp(-given.link.cumhaz(v[fit.cells.before] + shift))
    after = np.exp(-given.link.cumhaz(v[fit.cells.after] + shift))
    coarseness = np.average(before - after, weights=sample.weights * np.isfinite(sample.upper))

    # Only the covariates' variation within strata carries information.
    sizes = np.bincount(given.strata, sample.weights)
    sums = np.array([np.bincount(given.strata, sample.weights * column) for column in z.T])
    total = sample.weights @ np.square(z).sum(axis=1)
    within = (total - (np.square(sums) / sizes).sum()) / sizes.sum()
    information = np.trace(fit.last.information) * fit.unit / within
    heads = fit.last.blocks.heads
    exact = fit.cells.lower[heads] == fit.cells.upper[heads]
    return bias_of_levels(coarseness, exact, sizes.size, information)


def bias_of_levels(coarseness: float, exact: Array, strata: int, information: float) -> float:
    """The rule of `relative_bias`. ``exact`` says of each level whether it is at an exact time."""
    return float((coarseness * (~exact).sum() + 2 * strata * exact.mean()) / information)


def small_strata_message(data: ModelData, rows: float, bias: Callable[[], float]) -> str | None:
    """The warning, if the `relative_bias` of a fit to so many ``rows`` calls for it."""
    if data.strata is None or len(data.strata.labels) < 2 or not data.names:
        return None
    if bias() < _WORTH_A_WARNING:
        return None
    size = rows / len(data.strata.labels)
    return (
        f"The {len(data.strata.labels):,} strata average {size:,.0f} rows, too few for a baseline "
        "each: the coefficients may be too far from 0 by a tenth or much more. Merge strata, or "
        "make their variable a covariate. For matched sets, put cluster() in place of strata(), "
        "which estimates the effect averaged over the sets."
    )
