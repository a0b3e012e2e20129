"""One sweep of the sampler, compiled. Each of its four moves leaves the posterior unchanged.

1. Hamiltonian Monte Carlo for all curves and beta, given tau, in the ladder's coordinates z. The
   standard normal part of the motion is solved exactly (split Hamiltonian), so the closer the
   posterior is to normal, the fewer steps are needed.
2. For each stratum, a Metropolis jump of tau to another rung, with z held fixed so that the curve
   moves along. This crosses between a smooth and a rough mode in one step.
3. Where the data hold the curve loosely, a Metropolis stretch of phi, with tau shrunk to match.
   If the data do not rule out a spike, phi has a tail as heavy as its prior's, and this reaches it.
4. The paper's Gibbs draw of tau given the curve (equation 9).
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from icenpy._typing import Array
from icenpy.models.ic_pspline.laplace import LOG_TAUS, RUNG_GAP, Ladder
from icenpy.models.ic_pspline.likelihood import NO_ALLOCATION, inner, log_likelihood
from icenpy.models.ic_pspline.model import TAU_SHAPE, BinnedRows

_LOWEST, _RUNGS = float(LOG_TAUS[0]), LOG_TAUS.size
_MOST_STEPS = 200
# As a function of its own, each move would have the likelihood optimised into it once more.
_move = njit(inline="always")


class Target(NamedTuple):
    """What stays fixed while a chain runs."""

    rows: BinnedRows
    basis: Array
    penalty: Array
    tau_rate: float
    ladder: Ladder
    proposal: Array
    """(S, G): the chance that a jump aims at each rung."""


class State(NamedTuple):
    """Where a chain is. Each stratum has a row, which ends with its copy of beta's part."""

    z: Array
    point: Array
    gradient: Array
    """Of the stratum's log-likelihood, by ``point``."""
    value: Array
    log_tau: Array


class Noise(NamedTuple):
    """The random numbers of m sweeps."""

    momentum: Array
    """(m, S, K + p), standard normal."""
    uniform: Array
    """(m, 4): for the length of a path, its steps, its acceptance, and whether it is a long one."""
    aims: Array
    """(m, S): the rungs that the jumps aim at."""
    stretches: Array
    """(m, S), standard normal: the logs of the factors that stretch phi."""
    chances: Array
    """(m, S, 2), uniform: for the acceptance of the jump and of the stretch."""
    gamma: Array
    """(m, S), with the shape of equation 9 and rate 1."""


@njit(cache=True, **NO_ALLOCATION)
def sweep(
    target: Target, state: State, spare: State, noise: Noise, step: float, loose: bool, draws: Array
) -> tuple[float, float]:
    """Advance ``state`` by m sweeps; returns the acceptance of Hamiltonian moves and of stretches.

    ``loose`` turns on the stretches and some long paths. ``draws`` (m, S, K + p + 1) gets each
    stratum's point and log tau. ``spare`` is working space.
    """
    strata, size = state.z.shape
    for s in range(strata):
        _place(target, state, s)
    accepted = stretched = 0.0
    for m in range(len(draws)):
        accepted += _glide(target, state, spare, noise.momentum[m], noise.uniform[m], step, loose)
        for s in range(strata):
            _jump(target, state, spare, s, noise.aims[m, s], noise.chances[m, s, 0])
            if loose:
                factor, chance = noise.stretches[m, s], noise.chances[m, s, 1]
                stretched += _stretch(target, state, spare, s, factor, chance)
            rate = _roughness(target.penalty, state.point[s]) / 2 + target.tau_rate
            state.log_tau[s] = math.log(noise.gamma[m, s] / rate)
            _standardise(target.ladder, state, s)
            for j in range(size):
                draws[m, s, j] = state.point[s, j]
            draws[m, s, size] = state.log_tau[s]
    return accepted / len(draws), stretched / (len(draws) * strata)


@_move
def _glide(
    target: Target,
    state: State,
    trial: State,
    momentum: Array,
    uniform: Array,
    step: float,
    loose: bool,
) -> float:
    """The Hamiltonian move. Returns its chance of acceptance."""
    strata, size = state.z.shape
    k = target.penalty.size + 1
    # A quarter turn gives an independent draw of a normal. Other posteriors need some long paths,
    # for their tails, and steps of varied size, for places much steeper than the approximation.
    length = math.pi / 2 * (0.8 + 0.6 * uniform[0])
    if loose and uniform[3] < 0.3 * (1 - step):
        length *= 5
    count = min(_MOST_STEPS, math.ceil(length / (step * (0.4 + 1.2 * uniform[1]))))
    angle = min(length / count, 1.6 * step)
    cos, sin = math.cos(angle), math.sin(angle)
    for s in range(strata):
        _copy(state, trial, s)
    before = _energy(target, state, momentum)
    for turn in range(count):
        _kick(target, trial, momentum, angle if turn else angle / 2)
        for s in range(strata):
            for j in range(size):
                if s == 0 or j < k:
                    z, v = trial.z[s, j], momentum[s, j]
                    trial.z[s, j], momentum[s, j] = cos * z + sin * v, cos * v - sin * z
                else:
                    trial.z[s, j] = trial.z[0, j]
            _place(target, trial, s)
            if trial.value[s] == -np.inf:
                return 0.0
    _kick(target, trial, momentum, angle / 2)
    log_ratio = before - _energy(target, trial, momentum)
    if math.log(uniform[2]) < log_ratio:
        for s in range(strata):
            _copy(trial, state, s)
    return 0.0 if math.isnan(log_ratio) else math.exp(min(0.0, log_ratio))


@inner
def _kick(target: Target, state: State, momentum: Array, time: float) -> None:
    """Push by the gradient in z of the log posterior, less that of a standard normal.

    beta's momentum is in the first stratum's row.
    """
    strata, size = state.z.shape
    penalty, roots = target.penalty, target.ladder.root
    k = penalty.size + 1
    for s in range(strata):
        rung, tau = _rung(state.log_tau[s]), math.exp(state.log_tau[s])
        for i in range(k):
            force = state.gradient[s, i]
            if i < k - 1:
                force -= tau * penalty[i] * state.point[s, i]
            for j in range(i, k):
                momentum[s, j] += time * force * roots[s, rung, i, j]
            for j in range(k, size):
                momentum[0, j] += time * force * roots[s, rung, i, j]
            momentum[s, i] += time * state.z[s, i]
        for j in range(k, size):
            momentum[0, j] += time * (state.gradient[s, j] + state.z[s, j] / strata)


@inner
def _energy(target: Target, state: State, momentum: Array) -> float:
    strata, size = state.z.shape
    total = 0.0
    for s in range(strata):
        total += math.exp(state.log_tau[s]) * _roughness(target.penalty, state.point[s]) / 2
        total -= state.value[s]
        for j in range(size if s == 0 else target.penalty.size + 1):
            total += momentum[s, j] ** 2 / 2
    return total


@_move
def _jump(target: Target, state: State, trial: State, s: int, aim: int, chance: float) -> None:
    """Move log tau by whole rungs, to the rung ``aim``."""
    rung = _rung(state.log_tau[s])
    # From beyond the ends of the ladder there would be no jump back.
    if aim == rung or abs(state.log_tau[s] - _LOWEST - rung * RUNG_GAP) > RUNG_GAP / 2:
        return
    _copy(state, trial, s)
    trial.log_tau[s] += (aim - rung) * RUNG_GAP
    _place(target, trial, s)
    if math.log(chance) < _jump_weight(target, trial, s) - _jump_weight(target, state, s):
        _copy(trial, state, s)


@inner
def _jump_weight(target: Target, state: State, s: int) -> float:
    """The log posterior (equation 8) of z and log tau, over the chance of aiming at this rung."""
    log_tau, rung = state.log_tau[s], _rung(state.log_tau[s])
    shape = (target.penalty.size + 1) / 2 + TAU_SHAPE
    rate = _roughness(target.penalty, state.point[s]) / 2 + target.tau_rate
    posterior = state.value[s] + shape * log_tau - rate * math.exp(log_tau)
    return posterior + target.ladder.log_volume[s, rung] - math.log(target.proposal[s, rung])


@_move
def _stretch(
    target: Target, state: State, trial: State, s: int, log_factor: float, chance: float
) -> bool:
    """Try multiplying phi by a factor and dividing tau by its square. This leaves z out of date."""
    _copy(state, trial, s)
    for j in range(target.penalty.size):
        trial.point[s, j] *= math.exp(log_factor)
    trial.log_tau[s] -= 2 * log_factor
    trial.value[s] = log_likelihood(target.rows, target.basis, s, trial.point[s], trial.gradient[s])
    # tau phi'P phi is unchanged. The Jacobian has the power K - 1, and equation 8 -(K + 2 shape).
    log_ratio = trial.value[s] - state.value[s] - (1 + 2 * TAU_SHAPE) * log_factor
    log_ratio -= target.tau_rate * (math.exp(trial.log_tau[s]) - math.exp(state.log_tau[s]))
    accepted = math.log(chance) < log_ratio
    if accepted:
        _copy(trial, state, s)
    return accepted


@inner
def _place(target: Target, state: State, s: int) -> None:
    """Bring a stratum's point, likelihood and gradient into line with its z and tau."""
    ladder, rung = target.ladder, _rung(state.log_tau[s])
    k, size = ladder.root.shape[2:]
    for i in range(k):
        total = ladder.centre[s, rung, i]
        for j in range(i, size):
            total += ladder.root[s, rung, i, j] * state.z[s, j]
        state.point[s, i] = total
    for j in range(k, size):
        state.point[s, j] = ladder.beta_centre[j - k] + state.z[s, j]
    state.value[s] = log_likelihood(target.rows, target.basis, s, state.point[s], state.gradient[s])


@inner
def _standardise(ladder: Ladder, state: State, s: int) -> None:
    """Bring a stratum's z into line with its point and tau."""
    rung = _rung(state.log_tau[s])
    k, size = ladder.root.shape[2:]
    for i in range(k - 1, -1, -1):
        total = state.point[s, i] - ladder.centre[s, rung, i]
        for j in range(i + 1, size):
            total -= ladder.root[s, rung, i, j] * state.z[s, j]
        state.z[s, i] = total / ladder.root[s, rung, i, i]


@inner
def _rung(log_tau: float) -> int:
    return int(min(max((log_tau - _LOWEST) / RUNG_GAP + 0.5, 0.0), _RUNGS - 1.0))


@inner
def _roughness(penalty: Array, point: Array) -> float:
    """phi'P phi."""
    total = 0.0
    for j in range(penalty.size):
        total += penalty[j] * point[j] ** 2
    return total


@inner
def _copy(source: State, copy: State, s: int) -> None:
    for j in range(source.z.shape[1]):
        copy.z[s, j] = source.z[s, j]
        copy.point[s, j] = source.point[s, j]
        copy.gradient[s, j] = source.gradient[s, j]
    copy.value[s], copy.log_tau[s] = source.value[s], source.log_tau[s]
