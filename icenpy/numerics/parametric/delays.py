"""Times from an origin that is known only to lie in a window (Reich et al. 2009).

Here each row's clock starts at the start of its window, so the origin e is uniform on (0, w). An
event in (l, u] then has the probability

    1 / w * integral over e of  F(u - e) - F(l - e).

The integrand has a kink at e = l. Origins before l give intervals of delays, and origins after it
left-censored delays, so each of the two parts has its own Gauss-Legendre rule.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from icenpy._typing import Array
from icenpy.numerics.autodiff import Number, log_sum_exp
from icenpy.numerics.censored import BLOCK, Kind, by_kind
from icenpy.numerics.observations import Observations
from icenpy.numerics.parametric.model import ParametricModel

Terms = Callable[[Sequence[Number]], Number]
FEWEST_NODES = 8
# A window, or an event's interval, this narrow beside the longest delay is taken as a point.
_NARROW = 1e-7


def on_own_clocks(rows: Observations) -> Observations:
    """Rows whose times run from the start of their own window, if they have one."""
    if "origin_lower" not in rows.extra:
        return rows
    extra = dict(rows.extra)
    start = extra.pop("origin_lower")
    extra["window"] = extra.pop("origin_upper") - start
    extra["nodes"] = np.full(len(rows), FEWEST_NODES)
    if "rtrunc" in extra:
        extra["rtrunc"] = extra["rtrunc"] - start
    entry = None if rows.entry is None else np.maximum(rows.entry - start, 0)
    lower = np.maximum(rows.lower - start, 0)
    return replace(rows, lower=lower, upper=rows.upper - start, entry=entry, extra=extra)


class _Part(NamedTuple):
    """Rows of one kind at each node, as (nodes, n)."""

    kind: Kind
    ends: tuple[Array, ...]
    log_weights: Array


def terms(
    model: ParametricModel, lower: Array, upper: Array, window: Array, nodes: Array, spread: float
) -> Iterator[tuple[Array, Terms, int]]:
    """Groups of rows: their positions, their log-likelihood, and how many points it takes."""
    lower = np.maximum(lower, 0)
    longest = np.where(upper < np.inf, upper, lower)
    width = upper - lower
    fixed_origin = window <= _NARROW * longest
    fixed_event = ~fixed_origin & (width <= _NARROW * longest)

    # With either time known there is no integral: an exact onset t has (F(t) - F(t - w)) / w.
    simple = np.flatnonzero(fixed_origin | fixed_event)
    shortest = np.where(fixed_event, np.maximum(upper - window, 0), lower)
    factors = np.where(fixed_event, np.log(np.where(width > 0, width, 1) / window), 0.0)
    for kind, chosen, ends, constant in by_kind(shortest[simple], upper[simple], spread):
        rows = simple[chosen]
        yield rows, partial(model.log_likelihood, kind, ends, constant + factors[rows]), 1

    others = ~(fixed_origin | fixed_event)
    kinds = np.column_stack([lower > 0, lower < window, upper == np.inf]) @ [1, 2, 4] + 8 * nodes
    for kind in np.unique(kinds[others]):
        members = np.flatnonzero(others & (kinds == kind))
        count = int(kind // 8)
        for rows in np.array_split(members, 1 + members.size * count // (2 * BLOCK)):
            parts, sure = _parts(lower[rows], upper[rows], window[rows], count)
            if parts:
                yield rows, partial(_mixture, model, parts, sure), count


def _parts(
    lower: Array, upper: Array, window: Array, count: int
) -> tuple[list[_Part], Array | None]:
    """The quadratures of rows of one kind, and the log share of origins that make it sure."""
    parts, sure = [], None
    right_censored = upper[0] == np.inf
    if lower[0] > 0:
        delays, log_weights = rule(np.maximum(lower - window, 0), lower, count)
        ends = (delays,) if right_censored else (delays, delays + (upper - lower))
        kind: Kind = "right" if right_censored else "interval"
        parts.append(_Part(kind, tuple(map(np.log, ends)), log_weights - np.log(window)))
    if lower[0] < window[0] and right_censored:
        sure = np.log1p(-lower / window)
    elif lower[0] < window[0]:
        delays, log_weights = rule(np.maximum(upper - window, 0), upper - lower, count)
        parts.append(_Part("left", (np.log(delays),), log_weights - np.log(window)))
    return parts, sure


def rule(start: Array, stop: Array, count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and log weights in the cube root, which smooths F's start at 0."""
    points, weights = np.polynomial.legendre.leggauss(count)
    low, high = np.cbrt(start), np.cbrt(stop)
    length = (stop - start) / (low * low + low * high + high * high)
    roots = low + length * (points[:, None] + 1) / 2
    return roots * roots * roots, np.log(1.5 * weights[:, None] * length * roots * roots)


def _mixture(
    model: ParametricModel, parts: list[_Part], sure: Array | None, predictors: Sequence[Number]
) -> Number:
    integrals = [log_sum_exp(model.log_likelihood(*part, predictors), -2) for part in parts]
    return reduce(np.logaddexp, integrals if sure is None else [*integrals, sure])
