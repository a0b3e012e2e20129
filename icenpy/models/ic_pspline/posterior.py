"""The log posterior and its gradient, compiled. The letters are those of `model`.

The density is exp(spline) at the edges of the bins and a straight line between them, so a bound
may fall anywhere. Probabilities are built as sums of positive pieces, which keeps the digits of a
narrow interval and of either tail.

A point holds beta, and then for each stratum K coordinates z and log tau. The stratum's curve is
A(log tau) @ (z, beta, 1). `laplace` chooses A so that z is close to standard normal whatever tau
is, which removes the funnel between the two. Its Jacobian is in the density, so A sets how fast
the chains mix and never what they draw.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from icenpy._typing import Array
from icenpy.models.ic_pspline.model import EXACT, INTERVAL, BinnedRows, Priors
from icenpy.numerics.compiled import SAMPLER_OPTIONS, compiled, inlined, inner
from icenpy.numerics.mcmc.hamiltonian import leapfrog

# The rows of a table with a column per edge: the density, and the mass before and after the edge.
DENSITY, BEFORE, AFTER = range(3)
# The rows of a table with a column per input of A.
INPUT, CURVE, CURVE_BY_LOG_TAU, BY_CURVE, BY_INPUT = range(5)


class Maps(NamedTuple):
    """A, on a grid of G equally spaced values of log tau. It is linear between them."""

    matrices: Array
    """(S, G, K, K + p + 1), upper triangular."""
    lowest: float
    spacing: float

    def curves(self, points: Array) -> Array:
        """The curves (d, S, K) at points (d, D)."""
        strata, count, size, width = self.matrices.shape
        beta = points[:, : width - size - 1]
        own = points[:, beta.shape[1] :].reshape(len(points), strata, size + 1)
        places = np.clip((own[:, :, -1] - self.lowest) / self.spacing, 0, count - 1)
        curves = np.zeros((len(points), strata, size))
        for stratum, node in np.ndindex(strata, count):
            shares = 1 - np.abs(places[:, stratum] - node)
            near = shares > 0
            inputs = np.c_[own[near, stratum, :-1], beta[near], np.ones(near.sum())]
            curves[near, stratum] += shares[near, None] * (inputs @ self.matrices[stratum, node].T)
        return curves


class Posterior(NamedTuple):
    """All that the compiled density reads, and its working space."""

    rows: BinnedRows
    basis: Array
    priors: Priors
    maps: Maps
    table: Array
    by_table: Array
    vectors: Array
    risk: Array
    by_eta: Array

    @classmethod
    def of(cls, rows: BinnedRows, basis: Array, priors: Priors, maps: Maps | None = None) -> Self:
        """Without ``maps``, the coordinates z are the curve itself."""
        size = len(basis) + 1
        width = size + len(rows.x) + 1
        if maps is None:
            maps = Maps(np.tile(np.eye(size, width), (rows.starts.size - 1, 2, 1, 1)), 0.0, 1.0)
        tables = np.zeros((2, 3, basis.shape[1]))
        risk, by_eta = np.zeros((2, rows.kind.size))
        vectors = np.zeros((5, width))
        return cls(rows, basis, priors, maps, tables[0], tables[1], vectors, risk, by_eta)

    def integrate(self, phase: Array, root: Array, scales: Array, size: float, count: int) -> float:
        """The `Integrator` of this posterior."""
        return _integrate(self, phase, root, scales, size, count)


@compiled(**SAMPLER_OPTIONS)
def _integrate(
    model: Posterior, phase: Array, root: Array, scales: Array, size: float, count: int
) -> float:
    return leapfrog(_log_posterior, model, phase, root, scales, size, count)


@inlined
def _log_posterior(model: Posterior, point: Array, gradient: Array) -> float:
    rows, basis, priors, maps, table, by_table, vectors, risk, by_eta = model
    matrices = maps.matrices
    strata, count, size, width = matrices.shape
    p = width - size - 1
    value = 0.0
    for j in range(p):
        vectors[INPUT, size + j] = point[j]
        gradient[j] = 0.0
    vectors[INPUT, size + p] = 1.0

    for s in range(strata):
        start = p + s * (size + 1)
        log_tau = point[start + size]
        for j in range(size):
            vectors[INPUT, j] = point[start + j]
        # Beyond the ends of the grid, A stays as it is there.
        place = (log_tau - maps.lowest) / maps.spacing
        pace = 1 / maps.spacing
        if not 0 <= place < count - 1:
            place = count - 1 - 1e-12 if place > 0 else 0.0
            pace = 0.0
        node = int(place)
        share = place - node
        for i in range(size):
            left = right = 0.0
            for j in range(width):
                left += matrices[s, node, i, j] * vectors[INPUT, j]
                right += matrices[s, node + 1, i, j] * vectors[INPUT, j]
            vectors[CURVE, i] = left + share * (right - left)
            vectors[CURVE_BY_LOG_TAU, i] = pace * (right - left)

        _tabulate(basis, vectors, table, by_table)
        value += _log_likelihood(rows, s, point, gradient, table, by_table, risk, by_eta)
        _gradient_by_curve(basis, vectors, table, by_table)
        prior, by_log_tau = _log_prior(priors, log_tau, vectors)
        value += prior

        for j in range(width):
            vectors[BY_INPUT, j] = 0.0
        for i in range(size):
            on_right = share * vectors[BY_CURVE, i]
            on_left = vectors[BY_CURVE, i] - on_right
            for j in range(width):
                vectors[BY_INPUT, j] += (
                    on_left * matrices[s, node, i, j] + on_right * matrices[s, node + 1, i, j]
                )
            rise = matrices[s, node + 1, i, i] - matrices[s, node, i, i]
            diagonal = matrices[s, node, i, i] + share * rise
            value += math.log(diagonal)
            by_log_tau += vectors[BY_CURVE, i] * vectors[CURVE_BY_LOG_TAU, i]
            by_log_tau += pace * rise / diagonal
            gradient[start + i] = vectors[BY_INPUT, i]
        gradient[start + size] = by_log_tau
        for j in range(p):
            gradient[j] += vectors[BY_INPUT, size + j]
    return value


@inner
def _log_prior(priors: Priors, log_tau: float, vectors: Array) -> tuple[float, float]:
    """The formula in `Priors`, and its derivative by log tau. That by the curve is added in."""
    penalty, ridge, power, rate, decay, scale, cumhaz_rate = priors
    last = len(penalty)
    tau = math.exp(log_tau)
    c = vectors[CURVE, last]
    value = c - cumhaz_rate * math.exp(c)
    vectors[BY_CURVE, last] += 1 - cumhaz_rate * math.exp(c)
    for j in range(last):
        psi = vectors[CURVE, j]
        vectors[BY_CURVE, j] -= (tau * penalty[j] + ridge[j]) * psi
        value -= ridge[j] * psi * psi / 2
        rate += penalty[j] * psi * psi / 2
    value += power * log_tau - rate * tau - decay * math.log(scale + tau)
    return value, power - rate * tau - decay * tau / (scale + tau)


@inner
def _tabulate(basis: Array, vectors: Array, table: Array, by_table: Array) -> None:
    """Fill in ``table`` from the curve, and clear ``by_table``."""
    last, edges = basis.shape
    end = edges - 1
    cumhaz = math.exp(vectors[CURVE, last])
    zeta = -math.expm1(-cumhaz)

    for i in range(edges):
        table[DENSITY, i] = 0.0
        by_table[DENSITY, i] = by_table[BEFORE, i] = by_table[AFTER, i] = 0.0
    for j in range(last):
        psi = vectors[CURVE, j]
        for i in range(edges):
            table[DENSITY, i] += psi * basis[j, i]
    top = -math.inf
    for i in range(edges):
        if table[DENSITY, i] > top:
            top = table[DENSITY, i]
    total = 0.0
    for i in range(edges):
        table[DENSITY, i] = math.exp(table[DENSITY, i] - top)
        total += table[DENSITY, i]
    scale = zeta / (total - (table[DENSITY, 0] + table[DENSITY, end]) / 2)
    for i in range(edges):
        table[DENSITY, i] *= scale
    before = 0.0
    after = table[AFTER, end] = math.exp(-cumhaz)
    for i in range(end):
        k = end - i
        before += (table[DENSITY, i] + table[DENSITY, i + 1]) / 2
        after += (table[DENSITY, k] + table[DENSITY, k - 1]) / 2
        table[BEFORE, i + 1] = before
        table[AFTER, k - 1] = after


@inner
def _gradient_by_curve(basis: Array, vectors: Array, table: Array, by_table: Array) -> None:
    """The chain rule, back through the running sums and then the scaling of the density to zeta."""
    last, edges = basis.shape
    end = edges - 1
    cumhaz = math.exp(vectors[CURVE, last])
    zeta = -math.expm1(-cumhaz)
    before = after = by_zeta = 0.0
    for i in range(end):
        k = end - i
        before += by_table[BEFORE, k] / 2
        after += by_table[AFTER, i] / 2
        by_table[DENSITY, k] += before
        by_table[DENSITY, k - 1] += before
        by_table[DENSITY, i] += after
        by_table[DENSITY, i + 1] += after
    for i in range(edges):
        by_zeta += by_table[DENSITY, i] * table[DENSITY, i] / zeta
    for i in range(edges):
        trapezoid = 0.5 if i == 0 or i == end else 1.0
        by_table[DENSITY, i] = table[DENSITY, i] * (by_table[DENSITY, i] - trapezoid * by_zeta)
    for j in range(last):
        total = 0.0
        for i in range(edges):
            total += basis[j, i] * by_table[DENSITY, i]
        vectors[BY_CURVE, j] = total
    by_zeta -= 2 * after + by_table[AFTER, end]
    vectors[BY_CURVE, last] = by_zeta * cumhaz * table[AFTER, end]


@inner
def _log_likelihood(
    rows: BinnedRows,
    stratum: int,
    beta: Array,
    by_beta: Array,
    table: Array,
    by_table: Array,
    risks: Array,
    by_etas: Array,
) -> float:
    """Equation 6, from S0 at the end of each interval and the mass within. Adds in its gradient."""
    starts, kind, bins, parts, weights, x = rows
    # Unsigned positions spare each access a test for negative ones.
    own = range(np.uint64(starts[stratum]), np.uint64(starts[stratum + 1]))
    for n in own:
        risks[n] = 0.0
    for j in range(len(x)):
        for n in own:
            risks[n] += beta[j] * x[j, n]
    for n in own:
        risks[n] = math.exp(risks[n])

    value = 0.0
    for n in own:
        risk = risks[n]
        a = bins[n, 0]
        b = bins[n, 1]
        f0 = table[DENSITY, b]
        f1 = table[DENSITY, b + 1]
        survival = table[AFTER, b + 1] + parts[n, 4] * f0 + parts[n, 5] * f1
        within = parts[n, 0] * table[DENSITY, a] + parts[n, 1] * table[DENSITY, a + 1]
        weight = weights[n]

        if kind[n] == INTERVAL:
            # The whole bins between come from the smaller of the two running sums.
            side = BEFORE if survival > 0.5 else AFTER
            sign = 0.0 if a == b else 1.0 if side == BEFORE else -1.0
            within += parts[n, 2] * f0 + parts[n, 3] * f1
            within += sign * (table[side, b] - table[side, a + 1])
            at_risk = survival + within
            # log and exp are much quicker than log1p and expm1, which only small terms need.
            ratio = within / survival
            gain = risk * (math.log(1 + ratio) if ratio > 1e-3 else math.log1p(ratio))
            chance = 1 - math.exp(-gain) if gain > 1e-3 else -math.expm1(-gain)
            odds = (1 - chance) / chance
            term = risk * math.log(at_risk)
            by_eta = term + odds * gain
            term += math.log(chance)
            by_at_risk = weight * risk / at_risk
            by_survival = by_at_risk * (1 - odds * ratio)
            by_within = by_at_risk * (1 + odds)
            by_table[side, b] += sign * by_within
            by_table[side, a + 1] -= sign * by_within
        else:
            term = by_eta = risk * math.log(survival)
            by_survival = weight * risk / survival
            by_within = 0.0
            if kind[n] == EXACT:
                term += math.log(risk * within / survival)
                by_eta += 1
                by_survival -= weight / survival
                by_within = weight / within

        value += weight * term
        by_table[DENSITY, a] += by_within * parts[n, 0]
        by_table[DENSITY, a + 1] += by_within * parts[n, 1]
        by_table[DENSITY, b] += by_within * parts[n, 2] + by_survival * parts[n, 4]
        by_table[DENSITY, b + 1] += by_within * parts[n, 3] + by_survival * parts[n, 5]
        by_table[AFTER, b + 1] += by_survival
        by_etas[n] = weight * by_eta
    for j in range(len(x)):
        total = 0.0
        for n in own:
            total += by_etas[n] * x[j, n]
        by_beta[j] += total
    return value
