"""Normal approximations to the posterior, one for each step of a ladder of penalties.

The paper reparametrises by one such approximation (Section 4.2). With one for each tau, the
standardised parameters z are nearly independent of tau, which removes the funnel between the two.
The approximations set the sampler's speed; its draws are exact however poor they are.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icenpy._typing import Array
from icenpy.models.ic_pspline.likelihood import log_likelihood
from icenpy.models.ic_pspline.model import TAU_SHAPE, BinnedRows, Spline

RUNG_GAP = 0.5
LOG_TAUS = np.arange(-14.0, 13.0, RUNG_GAP)
# The way down the ladder ends this far below the best log posterior, once log tau is under -4:
# above that, a second mode with a rough curve may still be ahead.
_NEGLIGIBLE = 20.0


class Ladder(NamedTuple):
    """For each stratum and each of G rungs, the map from z = (z_curve, z_beta) to the curve.

    curve = centre + root @ z, and beta = beta_centre + z_beta.
    """

    centre: Array
    """(S, G, K)"""
    root: Array
    """(S, G, K, K + p), upper triangular."""
    log_volume: Array
    """(S, G): the log of the map's determinant."""
    log_mass: Array
    """(S, G): the approximate log posterior of the rung, with 0 for the best."""
    beta_centre: Array


@dataclass(frozen=True)
class _Mode:
    """The best curve of a stratum, given tau and beta."""

    curve: Array
    value: float
    root: Array
    """(K, K), upper triangular: the covariance of the curve is root @ root.T."""
    drift: Array
    """(K, p): how the curve moves with beta."""
    score: Array
    information: Array
    """The gradient and the information for beta, with the curve following it."""


@dataclass(frozen=True)
class _Stratum:
    spline: Spline
    rows: BinnedRows
    index: int

    def likelihood(self, point: Array) -> tuple[float, Array]:
        gradient = np.empty_like(point)
        return log_likelihood(self.rows, self.spline.basis, self.index, point, gradient), gradient

    def information(self, point: Array, gradient: Array) -> Array:
        """Minus the Hessian, by differences of the gradient, less any upward curvature."""
        moved = np.array([self.likelihood(near)[1] for near in point + 1e-6 * np.eye(point.size)])
        slopes = np.nan_to_num((gradient - moved) / 1e-6, posinf=0, neginf=0)
        curvature, directions = np.linalg.eigh((slopes + slopes.T) / 2)
        return (directions * curvature.clip(0)) @ directions.T

    def mode(self, log_tau: float, curve: Array, beta: Array) -> _Mode:
        """Newton's method from ``curve``, to within a fraction of a standard deviation."""
        k, precision = curve.size, np.exp(log_tau) * np.r_[self.spline.penalty, 0.0]

        def posterior(curve: Array) -> tuple[float, Array]:
            value, gradient = self.likelihood(np.concatenate([curve, beta]))
            return value - precision @ curve**2 / 2, gradient

        value, gradient = posterior(curve)
        for _ in range(50):
            information = self.information(np.concatenate([curve, beta]), gradient)
            own = information[:k, :k] + np.diag(precision + 1e-12 * information.max() + 1e-12)
            root = np.triu(np.linalg.inv(np.linalg.cholesky(own)).T)
            pull = root.T @ (gradient[:k] - precision * curve)
            for step in 0.5 ** np.arange(30):
                trial = curve + step * root @ pull
                if (found := posterior(trial))[0] > value:
                    gained, curve, (value, gradient) = found[0] - value, trial, found
                    break
            else:
                break
            if gained < 0.02:
                break
        link = root.T @ information[:k, k:]
        left = information[k:, k:] - link.T @ link
        score = gradient[k:] - link.T @ root.T @ (gradient[:k] - precision * curve)
        return _Mode(curve, value, root, -root @ link, score, left)

    def log_mass(self, log_tau: float, mode: _Mode) -> float:
        """Equation 8 for log tau, with the curve integrated out by Laplace's method."""
        prior = (self.spline.size / 2 + TAU_SHAPE) * log_tau - self.spline.tau_rate * np.exp(
            log_tau
        )
        return float(mode.value + prior + np.log(np.diag(mode.root)).sum())

    def climb(self, first: int, curve: Array, beta: Array) -> tuple[list[_Mode], Array]:
        """The mode and log mass of every rung, each found from its neighbour's, from ``first``."""
        modes = [self.mode(LOG_TAUS[first], curve, beta)] * LOG_TAUS.size
        masses = np.full(LOG_TAUS.size, -np.inf)
        masses[first] = self.log_mass(LOG_TAUS[first], modes[first])
        for rung in (*range(first + 1, LOG_TAUS.size), *range(first - 1, -1, -1)):
            near, log_tau = rung + (1 if rung < first else -1), LOG_TAUS[rung]
            if rung < first and log_tau < -4 and masses[near] < masses.max() - _NEGLIGIBLE:
                modes[: rung + 1] = [modes[near]] * (rung + 1)
                break
            modes[rung] = self.mode(log_tau, modes[near].curve, beta)
            masses[rung] = self.log_mass(log_tau, modes[rung])
        return modes, masses - masses.max()


def nearest_rung(log_tau: float) -> int:
    """The place in `LOG_TAUS` of the value closest to ``log_tau``."""
    return int(np.abs(LOG_TAUS - log_tau).argmin())


def rougher_penalties(spline: Spline, ladder: Ladder) -> tuple[Array, Array]:
    """For each stratum (S,), the tau that the data alone favour, and by how much.

    That is the gain in log marginal likelihood over the posterior's likeliest rung. Left out are
    tau's gamma prior and the power of tau that equation 7 gives to the unpenalised polynomial.
    """
    prior = (TAU_SHAPE + spline.difforder / 2) * LOG_TAUS - spline.tau_rate * np.exp(LOG_TAUS)
    chosen = ladder.log_mass.argmax(axis=1)[:, None]
    evidence = np.where(np.arange(LOG_TAUS.size) <= chosen, ladder.log_mass - prior, -np.inf)
    gain = evidence - np.take_along_axis(evidence, chosen, axis=1)
    return np.exp(LOG_TAUS[gain.argmax(axis=1)]), gain.max(axis=1)


def build_ladder(
    spline: Spline, rows: BinnedRows, curves: list[Array], rungs: list[int]
) -> tuple[Ladder, Array]:
    """The ladder, from a first curve and rung for each stratum, and a (p, p) matrix M.

    The ladder is for the covariates ``rows.x @ M``, whose coefficients have unit variance.
    """
    strata = [_Stratum(spline, rows, index) for index in range(len(curves))]
    beta = np.zeros(rows.x.shape[1])
    # The best beta depends a little on tau, so it is found again at the likeliest rungs.
    for _ in range(2 if beta.size else 1):
        beta, curves = _best_beta(strata, rungs, curves, beta)
        parts = zip(strata, rungs, curves, strict=True)
        climbs = [one.climb(rung, curve, beta) for one, rung, curve in parts]
        earlier, rungs = rungs, [int(masses.argmax()) for _, masses in climbs]
        best = [modes[rung] for (modes, _), rung in zip(climbs, rungs, strict=True)]
        curves = [mode.curve for mode in best]
        if rungs == earlier or np.sum((_beta_root(best).T @ _score(best)) ** 2) < 0.1:
            break
    scale = _beta_root(best)
    root = np.array([[np.c_[m.root, m.drift @ scale] for m in modes] for modes, _ in climbs])
    ladder = Ladder(
        np.array([[mode.curve for mode in modes] for modes, _ in climbs]),
        root,
        np.log(np.diagonal(root, axis1=2, axis2=3)).sum(axis=2),
        np.array([masses for _, masses in climbs]),
        np.linalg.solve(scale, beta),
    )
    return ladder, scale


def _best_beta(
    strata: list[_Stratum], rungs: list[int], curves: list[Array], beta: Array
) -> tuple[Array, list[Array]]:
    """Newton's method for beta, with each stratum's curve kept at its best."""

    def modes_at(beta: Array, curves: list[Array]) -> list[_Mode]:
        parts = zip(strata, rungs, curves, strict=True)
        return [one.mode(LOG_TAUS[rung], curve, beta) for one, rung, curve in parts]

    modes = modes_at(beta, curves)
    for _ in range(50):
        root, value = _beta_root(modes), sum(mode.value for mode in modes)
        if (pull := root.T @ _score(modes)) @ pull < 0.01:
            break
        # The covariates are standardised, so 1 is a long step.
        step = root @ pull / max(1.0, np.abs(root @ pull).max())
        for _ in range(12):
            trial = modes_at(beta + step, [mode.curve + mode.drift @ step for mode in modes])
            if sum(mode.value for mode in trial) > value:
                beta, modes = beta + step, trial
                break
            step = step / 2
        else:
            break
    return beta, [mode.curve for mode in modes]


def _score(modes: list[_Mode]) -> Array:
    return np.sum([mode.score for mode in modes], axis=0)


def _beta_root(modes: list[_Mode]) -> Array:
    curvature, directions = np.linalg.eigh(np.sum([mode.information for mode in modes], axis=0))
    return (directions / np.sqrt(curvature.clip(1e-2))) @ directions.T
