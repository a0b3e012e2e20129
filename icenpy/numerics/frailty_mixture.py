"""Averaging a survival curve over the distribution of the frailties."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from icenpy._typing import Array
from icenpy.numerics.roots import invert_increasing

# The trapezoidal rule over normal scores, whose error falls geometrically with the spacing.
_SCORES = np.linspace(-6, 6, 49)
_WEIGHTS = np.exp(-(_SCORES**2) / 2)
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class Mixture:
    """The distribution of a product of frailties, at each of d draws.

    It turns a cumulative hazard H (d, m, k), at frailty 1, into that of the averaged curve:
    -log E exp(-frailty H). One gamma frailty is averaged in closed form, the rest by quadrature.
    """

    variance: Array | None
    """(d,): of the gamma frailty in closed form."""
    nodes: Array
    """(M, d): values of the other frailties' product, the smallest first."""
    weights: Array

    @classmethod
    def of(cls, variances: Array, gamma: Sequence[bool]) -> Self:
        """For terms with ``variances`` (d, terms), each gamma or log-normal."""
        variances, kinds = np.maximum(variances, 1e-12), np.array(gamma)
        gammas = np.sort(variances[:, kinds], axis=1).T
        shares = special.ndtr(_SCORES)[:, None]
        factors = [special.gammaincinv(1 / v, shares) * v for v in gammas[:-1]]
        if not kinds.all():
            factors.append(np.exp(_SCORES[:, None] * np.sqrt(variances[:, ~kinds].sum(axis=1))))
        nodes, weights = np.ones((1, len(variances))), np.ones(1)
        for factor in factors:
            weights = np.outer(weights, _WEIGHTS).ravel()
            nodes = (nodes[:, None] * factor).reshape(weights.size, -1)[weights > _NEGLIGIBLE]
            weights = weights[weights > _NEGLIGIBLE]
        nodes, weights = np.vstack([nodes.min(axis=0), nodes]), np.r_[0, weights / weights.sum()]
        return cls(gammas[-1] if kinds.any() else None, nodes, weights)

    def cumhaz(self, cumhaz: Array, draws: Array | None = None) -> Array:
        """The averaged curve's cumulative hazard. ``draws`` says whose each entry is."""
        draws = self._draws if draws is None else draws
        least, shortfall = self._given(0, cumhaz, draws), 0.0
        for node in range(1, self.weights.size if self.weights.size > 2 else 0):
            shortfall += self.weights[node] * np.expm1(least - self._given(node, cumhaz, draws))
        return np.where(np.isinf(cumhaz), np.inf, least - np.log1p(np.maximum(shortfall, -1)))

    def survivors(self, cumhaz: Array) -> Array:
        """The mean frailty of those still at risk, which is the derivative of `cumhaz`."""
        draws, least = self._draws, self._given(0, cumhaz, self._draws)
        weighted = total = np.zeros(())
        for node in range(1, self.weights.size):
            alive = self.weights[node] * np.exp(least - self._given(node, cumhaz, draws))
            frailty = self.nodes[node, draws]
            if self.variance is not None:
                frailty = frailty / (1 + self.variance[draws] * frailty * cumhaz)
            weighted, total = weighted + alive * frailty, total + alive
        return weighted / total

    def invert(self, averaged: Array) -> Array:
        """The cumulative hazard at frailty 1 for which `cumhaz` gives ``averaged``."""
        if self.variance is not None and self.weights.size == 2:
            variance = self.variance[self._draws]
            return np.expm1(variance * averaged) / variance

        def log_cumhaz(x: Array, draws: Array) -> Array:
            return np.log(self.cumhaz(np.exp(x), draws.astype(int)))

        return np.exp(invert_increasing(log_cumhaz, np.log(averaged), (self._draws,)))

    @property
    def _draws(self) -> Array:
        return np.arange(self.nodes.shape[1])[:, None, None]

    def _given(self, node: int, cumhaz: Array, draws: Array) -> Array:
        scaled = self.nodes[node, draws] * cumhaz
        if self.variance is None:
            return scaled
        return np.log1p(self.variance[draws] * scaled) / self.variance[draws]
