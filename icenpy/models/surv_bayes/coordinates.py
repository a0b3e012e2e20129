"""The coordinates q in which the chains move, and the map from them to psi.

A random effect with information c from the data and precision k from its prior has a posterior
spread of about 1 / sqrt(c + k). The chains move the effect divided by that spread, which stays
near 1 whether the variance is large or near 0, so the posterior has no funnel in either case.

Some patterns of the frailties can be made up for by the fixed effects: a common shift by the level
of the baseline, and a trend in a covariate that is constant within clusters by its coefficient.
Along those, the map stretches the frailties and moves the fixed effects against them.

The map changes how fast the chains mix, never the posterior: its Jacobian is in the density.
"""

import math
from typing import NamedTuple

import numpy as np

from icenpy._typing import Array
from icenpy.models.surv_bayes.density import compiled


class Coordinates(NamedTuple):
    """The map. q is laid out as psi, with P fixed effects; there are R patterns in all."""

    blocks: Array  # (blocks + 1,): where each block of random effects begins
    information: Array  # c, at each random effect's place
    knees: Array  # below its knee, a log variance falls exponentially in its coordinate
    owners: Array  # (blocks + 1,): where each block's patterns begin
    patterns: Array  # (R, largest block)
    duals: Array  # the same shape: the amount of a pattern in the effects w is dual @ w
    shears: Array  # (R, P): the change of the fixed effects that makes up for a pattern
    retained: Array  # (R,): the share of a pattern's information that is left after that
    norms: Array  # (R,): its squared length over its information
    # LEAST_LOG_VARIANCE: numba's cache would not notice a change to a constant in another file.
    floor: float


@compiled
def expand(q: Array, chart: Coordinates, amounts: Array) -> Array:
    """psi at ``q``. ``amounts`` (R,) receives each pattern's amount before its stretch."""
    psi, fixed = q.copy(), chart.shears.shape[1]
    for block in range(chart.knees.size):
        psi[fixed + block] -= math.exp(chart.knees[block] - q[fixed + block])
        k = math.exp(-max(psi[fixed + block], chart.floor))
        start, stop = chart.blocks[block], chart.blocks[block + 1]
        effects, information = psi[start:stop], chart.information[start:stop]
        for j in range(effects.size):
            effects[j] /= math.sqrt(information[j] + k)
        for r in range(chart.owners[block], chart.owners[block + 1]):
            amounts[r] = _dot(chart.duals[r], effects)
        for r in range(chart.owners[block], chart.owners[block + 1]):
            stretch = math.sqrt((1 + k * chart.norms[r]) / (chart.retained[r] + k * chart.norms[r]))
            _add((stretch - 1) * amounts[r], chart.patterns[r], effects)
            _add(-stretch * amounts[r], chart.shears[r], psi[:fixed])
    return psi


@compiled
def pull_back(q: Array, psi: Array, chart: Coordinates, amounts: Array, gradient: Array) -> float:
    """The log Jacobian. ``gradient`` turns from psi's into q's, with the Jacobian's added."""
    fixed, value = chart.shears.shape[1], 0.0
    on_amounts = np.zeros(amounts.size)
    for block in range(chart.knees.size):
        k = math.exp(-max(psi[fixed + block], chart.floor))
        start, stop = chart.blocks[block], chart.blocks[block + 1]
        on_effects, on_log_k = gradient[start:stop], 0.0
        for r in range(chart.owners[block], chart.owners[block + 1]):
            prior = k * chart.norms[r]
            stretch = math.sqrt((1 + prior) / (chart.retained[r] + prior))
            along = _dot(chart.patterns[r], on_effects)
            net = stretch * (along - _dot(chart.shears[r], gradient[:fixed]))
            on_amounts[r] = net - along
            value += math.log(stretch)
            growth = (prior / (1 + prior) - prior / (chart.retained[r] + prior)) / 2
            on_log_k += (net * amounts[r] + 1) * growth
        for r in range(chart.owners[block], chart.owners[block + 1]):
            _add(on_amounts[r], chart.duals[r], on_effects)
        for j in range(start, stop):
            precision = chart.information[j] + k
            gradient[j] /= math.sqrt(precision)
            value -= math.log(precision) / 2
            on_log_k -= k / precision * (gradient[j] * q[j] + 1) / 2

        bend = math.exp(chart.knees[block] - q[fixed + block])
        value += math.log1p(bend)
        on_log_variance = gradient[fixed + block] - on_log_k
        gradient[fixed + block] = on_log_variance * (1 + bend) - bend / (1 + bend)
    return value


@compiled
def _dot(long: Array, vector: Array) -> float:
    product = 0.0
    for j in range(vector.size):
        product += long[j] * vector[j]
    return product


@compiled
def _add(factor: float, long: Array, vector: Array) -> None:
    for j in range(vector.size):
        vector[j] += factor * long[j]
