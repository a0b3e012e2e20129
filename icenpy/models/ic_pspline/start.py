"""Section 4.1 of the paper: a penalised Poisson fit to pseudo-counts, for the chains' start."""

from functools import partial

import numpy as np

from icenpy._typing import Array
from icenpy.models.ic_pspline.model import RIGHT, BinnedRows, Spline
from icenpy.numerics.newton import maximise

_LOG_TAUS = np.arange(10.0, -5.0, -1.0)


def pseudo_counts(spline: Spline, rows: BinnedRows, stratum: int) -> Array:
    """Each row's weight, spread evenly over the bins that it touches: (I + 1,).

    The last entry stands for the times past t_cens, as the paper's column d does. The counts are
    not rounded, which in a small sample would leave nearly all of them 0.
    """
    own = slice(*rows.starts[stratum : stratum + 2])
    first, last = rows.bins[own].T
    censored = rows.kind[own] == RIGHT
    first = first + (rows.shares[own, 0] == 1) * censored
    last = np.where(censored, spline.n_bins, np.maximum(first, last - (rows.shares[own, 1] == 0)))
    share, size = rows.weights[own] / (last - first + 1), spline.n_bins + 2
    steps = np.bincount(first, share, size) - np.bincount(last + 1, share, size)
    return np.cumsum(steps)[:-1].clip(0)


def poisson_start(spline: Spline, counts: Array) -> tuple[Array, float]:
    """The curve (K,) and the log of the penalty tau that has the least BIC (equation 11)."""
    y = counts[:-1]
    middles = (spline.basis[:, :-1] + spline.basis[:, 1:]).T / 2
    design, penalty = np.c_[middles, np.ones(y.size)], np.r_[spline.penalty, 0.0]

    def objective(tau: float, theta: Array) -> tuple[float, Array, Array]:
        eta, pull = design @ theta, tau * penalty * theta
        mu = np.exp(eta)
        information = (design.T * mu) @ design + np.diag(tau * penalty)
        return y @ eta - mu.sum() - pull @ theta / 2, design.T @ (y - mu) - pull, -information

    theta, fits = np.r_[np.zeros(spline.size - 1), np.log(y.mean())], []
    for tau in np.exp(_LOG_TAUS):
        found = maximise(partial(objective, tau), theta, max_iterations=30)
        theta, eta = found.theta, design @ found.theta
        deviance = 2 * np.sum(y * (np.log(np.where(y > 0, y, 1)) - eta) - y + np.exp(eta))
        dimension = spline.size - tau * penalty @ np.diag(np.linalg.pinv(found.information))
        fits.append((deviance + 2 * np.log(y.size) * dimension, theta))
    best = int(np.argmin([bic for bic, _ in fits]))
    # The mean under zeta's uniform prior, which unlike the bare proportion is never 0 or 1.
    rest = (counts[-1] + 1) / (counts.sum() + 2)
    return np.r_[fits[best][1][:-1], np.log(-np.log(rest))], float(_LOG_TAUS[best])
