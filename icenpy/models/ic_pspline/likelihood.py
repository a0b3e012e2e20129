"""The likelihood of one stratum and its gradient, compiled. The letters are those of `model`.

The density is exp(spline) at the edges of the bins and a straight line between them, so a bound
may fall anywhere. Probabilities are built as sums of positive pieces, which keeps the digits of a
narrow interval and of either tail.
"""

import math
from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable

from icenpy._typing import Array
from icenpy.models.ic_pspline.model import EXACT, RIGHT, BinnedRows

# Sums may be reordered, so that loops use vector instructions. Infinities keep their meaning.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
# Without reference counts, a function that allocates nothing compiles much sooner.
NO_ALLOCATION: dict[str, Any] = OPTIONS | {"_nrt": False}
# For functions that only compiled code calls. They need no wrappers, and are cached with it.
inner = register_jitable(**NO_ALLOCATION)

# The rows of a table with a column per edge: the density, and the mass before and after the edge.
DENSITY, BEFORE, AFTER = range(3)


@njit(cache=True, **OPTIONS)
def log_likelihood(
    rows: BinnedRows, basis: Array, stratum: int, point: Array, gradient: Array
) -> float:
    """Equation 6, times the uniform prior of zeta, at ``point`` = (psi, c, beta).

    Fills ``gradient``. Where the result cannot be computed, it is -inf.
    """
    last, edges = basis.shape
    table, slopes = np.zeros((3, edges)), np.zeros((3, edges))
    total_hazard = math.exp(point[last])
    zeta, rest = -math.expm1(-total_hazard), math.exp(-total_hazard)
    _tabulate(basis, point, zeta, rest, table)
    value = _add_rows(rows, stratum, point[last + 1 :], table, slopes, gradient[last + 1 :])

    # The chain rule, back through the running sums and then the scaling of the density to zeta.
    before = after = 0.0
    for i in range(edges - 1):
        k = edges - 1 - i
        before += slopes[BEFORE, k]
        after += slopes[AFTER, i]
        slopes[DENSITY, k] += before / 2
        slopes[DENSITY, k - 1] += before / 2
        slopes[DENSITY, i] += after / 2
        slopes[DENSITY, i + 1] += after / 2
    by_rest, by_zeta = after + slopes[AFTER, edges - 1], 0.0
    for i in range(edges):
        by_zeta += slopes[DENSITY, i] * table[DENSITY, i] / zeta
    for i in range(edges):
        trapezoid = 0.5 if i == 0 or i == edges - 1 else 1.0
        slopes[DENSITY, i] = table[DENSITY, i] * (slopes[DENSITY, i] - trapezoid * by_zeta)
    for j in range(last):
        total = 0.0
        for i in range(edges):
            total += basis[j, i] * slopes[DENSITY, i]
        gradient[j] = total
    gradient[last] = (by_zeta - by_rest) * total_hazard * rest + 1 - total_hazard
    value += math.log(total_hazard) - total_hazard
    return value if math.isfinite(value + gradient[0] + gradient[last]) else -np.inf


@inner
def _tabulate(basis: Array, psi: Array, zeta: float, rest: float, table: Array) -> None:
    last, edges = basis.shape
    density = table[DENSITY]
    for j in range(last):
        for i in range(edges):
            density[i] += psi[j] * basis[j, i]
    top, total = -np.inf, 0.0
    for i in range(edges):
        top = max(top, density[i])
    for i in range(edges):
        density[i] = math.exp(density[i] - top)
        total += density[i]
    scale = zeta / (total - (density[0] + density[edges - 1]) / 2)
    for i in range(edges):
        density[i] *= scale
    table[AFTER, edges - 1] = rest
    for i in range(1, edges):
        k = edges - 1 - i
        table[BEFORE, i] = table[BEFORE, i - 1] + (density[i - 1] + density[i]) / 2
        table[AFTER, k] = table[AFTER, k + 1] + (density[k] + density[k + 1]) / 2


@inner
def _add_rows(
    rows: BinnedRows, stratum: int, beta: Array, table: Array, slopes: Array, by_beta: Array
) -> float:
    """The sum over rows. ``slopes`` gets its derivatives by the entries of ``table``."""
    starts, kind, bins, shares, weights, x = rows
    value = 0.0
    for j in range(beta.size):
        by_beta[j] = 0.0
    for n in range(starts[stratum], starts[stratum + 1]):
        eta, weight = 0.0, weights[n]
        for j in range(beta.size):
            eta += x[n, j] * beta[j]
        risk = math.exp(eta)

        # The baseline's F and S at the lower bound, a share s into bin a.
        a, s = bins[n, 0], shares[n, 0]
        f0, f1 = table[DENSITY, a], table[DENSITY, a + 1]
        head0, head1, tail0, tail1 = s - s * s / 2, s * s / 2, (1 - s) ** 2 / 2, (1 - s * s) / 2
        failed = table[BEFORE, a] + head0 * f0 + head1 * f1
        early = failed < 0.5
        alive = 1 - failed if early else table[AFTER, a + 1] + tail0 * f0 + tail1 * f1
        cumhaz = -math.log1p(-failed) if early else -math.log(alive)
        term = by_eta = -risk * cumhaz
        by_alive = weight * risk / alive

        if kind[n] == EXACT:
            density = (1 - s) * f0 + s * f1
            term += eta + cumhaz + math.log(density)
            by_eta += 1
            by_alive -= weight / alive
            slopes[DENSITY, a] += weight * (1 - s) / density
            slopes[DENSITY, a + 1] += weight * s / density
        elif kind[n] != RIGHT:
            # The interval's mass, and S at its upper bound, a share t into bin b.
            b, t, width = bins[n, 1], shares[n, 1], shares[n, 2]
            g0, g1 = table[DENSITY, b], table[DENSITY, b + 1]
            if a == b:
                w0, w1, w2, w3 = width * (1 - (s + t) / 2), width * (s + t) / 2, 0.0, 0.0
            else:
                w0, w1, w2, w3 = tail0, tail1, t - t * t / 2, t * t / 2
            mass = w0 * f0 + w1 * f1 + w2 * g0 + w3 * g1
            side, sign = (BEFORE, 1.0) if early else (AFTER, -1.0)
            if b > a + 1:
                mass += sign * (table[side, b] - table[side, a + 1])
            end0, end1 = (1 - t) ** 2 / 2, (1 - t * t) / 2
            survivors = table[AFTER, b + 1] + end0 * g0 + end1 * g1
            gain = risk * math.log1p(mass / survivors)
            chance = -math.expm1(-gain)
            odds = (1 - chance) / chance
            term += math.log(chance)
            by_eta += odds * gain
            by_mass = weight * odds * risk / alive
            by_survivors = -by_mass * mass / survivors
            slopes[DENSITY, a] += by_mass * w0
            slopes[DENSITY, a + 1] += by_mass * w1
            slopes[DENSITY, b] += by_mass * w2 + by_survivors * end0
            slopes[DENSITY, b + 1] += by_mass * w3 + by_survivors * end1
            slopes[AFTER, b + 1] += by_survivors
            if b > a + 1:
                slopes[side, b] += sign * by_mass
                slopes[side, a + 1] -= sign * by_mass

        if early:
            slopes[BEFORE, a] -= by_alive
            slopes[DENSITY, a] -= by_alive * head0
            slopes[DENSITY, a + 1] -= by_alive * head1
        else:
            slopes[AFTER, a + 1] += by_alive
            slopes[DENSITY, a] += by_alive * tail0
            slopes[DENSITY, a + 1] += by_alive * tail1
        value += weight * term
        for j in range(beta.size):
            by_beta[j] += weight * by_eta * x[n, j]
    return value
