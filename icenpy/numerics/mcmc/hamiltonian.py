"""Hamiltonian Monte Carlo with paths of random length, which tunes itself during burn-in.

A path that fails is tried again with shorter steps, by delayed rejection, so that a chain can enter
and leave the sharply curved parts of a posterior without crawling through the rest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icenpy._typing import Array
from icenpy.numerics.mcmc.chains import Advance

Density = Callable[[Array], tuple[float, Array]]
"""A point -> its log density, up to a constant, and the gradient."""

_MOST_STEPS = 200
# A path with a poorer chance than this is tried again, with steps this many times finer.
_POOR_CHANCE, _FINER, _ATTEMPTS = 0.1, 3, 3
# A path whose energy rises by this much has left the posterior: its steps were too long there.
_DIVERGENCE = 1000.0
# The shares of burn-in at which the stages end. All but the first and the last renew the metric.
_STAGES = (0.08, 0.2, 0.4, 0.8, 1.0)
# The old metric counts as this many draws in the new one.
_OLD_METRIC_DRAWS = 10


class State(NamedTuple):
    """A point, with its log density and gradient."""

    point: Array
    value: float
    gradient: Array


class Move(NamedTuple):
    """What happened in one iteration."""

    chance: float  # of accepting the first path's end
    diverged: bool  # even with the shortest steps


@dataclass(frozen=True)
class Metric:
    """A guess at the posterior's covariance: full for the first G coordinates, then diagonal."""

    root: Array
    """(G, G): the covariance is ``root @ root.T``."""
    scales: Array
    """The standard deviations of the other coordinates."""

    def velocity(self, momentum: Array) -> Array:
        """The covariance times ``momentum``."""
        if not self.scales.size:
            return self._cov.dot(momentum)
        velocity, size = self._variances * momentum, len(self.root)
        velocity[:size] = self._cov.dot(momentum[:size])
        return velocity

    def momentum(self, rng: np.random.Generator) -> Array:
        """A normal draw whose precision is the covariance."""
        size = len(self.root)
        noise = rng.standard_normal(size + self.scales.size)
        noise[:size] = noise[:size].dot(self._inverse_root)
        noise[size:] /= self.scales
        return noise

    @cached_property
    def _cov(self) -> Array:
        return self.root @ self.root.T

    @cached_property
    def _inverse_root(self) -> Array:
        return np.linalg.inv(self.root)

    @cached_property
    def _variances(self) -> Array:
        return np.r_[np.zeros(len(self.root)), self.scales**2]


@dataclass(frozen=True)
class Tuning:
    """What burn-in learns."""

    metric: Metric
    step_size: float = 0.1
    duration: float = 1.5
    """The mean length of a path. At pi / 2 a normal of the metric's spread is drawn afresh."""


def step(
    density: Density,
    state: State,
    tuning: Tuning,
    rng: np.random.Generator,
    most: int = _MOST_STEPS,
) -> tuple[State, Move]:
    """One iteration: a leapfrog path of at most ``most`` steps, and finer ones if that fails."""
    shrink, stretch = rng.random(2)
    size = tuning.step_size * (1 - shrink) ** 0.25
    count = min(most, math.ceil(tuning.duration * (0.4 + 1.2 * stretch) / size))
    paths = _Paths(density, tuning.metric, size, count)
    momentum, reached = tuning.metric.momentum(rng), 1.0
    chances: list[float] = []
    while reached and len(chances) < _ATTEMPTS:
        end, chance, diverged = paths.attempt(len(chances), state, momentum, reached)
        chances.append(chance)
        if rng.random() < chance:
            return end, Move(chances[0], False)
        reached *= _retried(chance)
    return state, Move(chances[0], diverged)


def _retried(chance: float) -> float:
    """The probability that an attempt with this chance of acceptance is followed by another."""
    return 1 - chance if chance < _POOR_CHANCE else 0.0


@dataclass(frozen=True)
class _Paths:
    """Paths of one duration, whose steps get shorter from one attempt to the next."""

    density: Density
    metric: Metric
    size: float
    count: int

    def attempt(
        self, number: int, state: State, momentum: Array, reached: float
    ) -> tuple[State, float, bool]:
        """A path's end, the chance of accepting it, and whether it diverged.

        ``reached`` is the probability that the earlier attempts led to this one. Detailed balance
        weighs it against the same probability for the way back.
        """
        end, back, rise = self._leapfrog(_FINER**number, state, momentum)
        if not rise < _DIVERGENCE:
            return state, 0.0, True
        returned = 1.0
        for earlier in range(number):
            returned *= _retried(self.attempt(earlier, end, back, returned)[1])
            if not returned:
                return state, 0.0, False
        return end, math.exp(min(0.0, math.log(returned / reached) - rise)), False

    def _leapfrog(self, finer: int, state: State, momentum: Array) -> tuple[State, Array, float]:
        """The end, the momentum that leads back from it, and the rise in energy."""
        size, velocity = self.size / finer, self.metric.velocity
        energy = momentum.dot(velocity(momentum)) / 2 - state.value
        point, value, gradient = state
        momentum = momentum - size / 2 * gradient
        for _ in range(self.count * finer):
            momentum += size * gradient
            point = point + size * velocity(momentum)
            value, gradient = self.density(point)
            if not math.isfinite(value):
                return state, momentum, math.inf
        momentum += size / 2 * gradient
        rise = momentum.dot(velocity(momentum)) / 2 - value - energy
        return State(point, value, gradient), -momentum, rise


def warm_up(
    density: Density,
    start: Array,
    metric: Metric,
    iterations: int,
    accept_rate: float,
    rng: np.random.Generator,
    advance: Advance,
) -> tuple[State, Tuning]:
    """Run the burn-in, and learn the metric, the step size and the length of the paths."""
    state, tuning = State(start, *density(start)), Tuning(metric)
    lengths = np.diff(np.round(np.array([0, *_STAGES]) * iterations).astype(int))
    for stage, length in enumerate(lengths):
        # Long paths are wasted while the metric is still a poor one.
        most = min(_MOST_STEPS, 24 * 2**stage)
        states, sizes = [], []
        for done in range(length):
            state, move = step(density, state, tuning, rng, most)
            gain = 2.0 / (done + 4) ** 0.7
            size = min(2.0, tuning.step_size * math.exp(gain * (move.chance - accept_rate)))
            tuning = replace(tuning, step_size=size)
            states.append(state)
            sizes.append(size)
            advance(1)
        if length:
            settled = float(np.exp(np.log(sizes[length // 2 :]).mean()))
            tuning = replace(tuning, step_size=settled)
        if 0 < stage < len(lengths) - 1 and length >= _OLD_METRIC_DRAWS:
            tuning = _learn(tuning, states)
    return state, tuning


def _learn(tuning: Tuning, states: list[State]) -> Tuning:
    """The metric under which the points and their gradients have the same covariance.

    For a normal posterior that is its covariance, and the errors of the two estimates cancel, so
    it takes far fewer draws than the points' covariance alone.
    """
    old, count = tuning.metric, len(states)
    size, weight = len(old.root), _OLD_METRIC_DRAWS / (count + _OLD_METRIC_DRAWS)
    points, gradients = np.array([s.point for s in states]), np.array([s.gradient for s in states])

    def moments(whitened: Array) -> Array:
        return (1 - weight) * np.atleast_2d(np.cov(whitened)) + weight * np.eye(size)

    spread = moments(np.linalg.solve(old.root, points[:, :size].T))
    curvature = moments(old.root.T @ gradients[:, :size].T)
    factor = np.linalg.cholesky(spread)
    values, directions = np.linalg.eigh(factor.T @ curvature @ factor)
    root = old.root @ factor @ (directions * np.maximum(values, 1e-8) ** -0.25)

    wide = (1 - weight) * points[:, size:].var(axis=0) / old.scales**2 + weight
    steep = (1 - weight) * gradients[:, size:].var(axis=0) * old.scales**2 + weight
    # Where the posterior is far from normal it is wider than the metric, and needs longer paths.
    widest = np.sqrt((points[:, :size].var(axis=0) / (root**2).sum(axis=1)).max())
    metric = Metric(root, old.scales * (wide / steep) ** 0.25)
    return replace(tuning, metric=metric, duration=1.5 * float(np.clip(widest, 1, 8)))
