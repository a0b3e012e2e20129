"""The covariance of a fit whose lambda was chosen from the data, and draws from it.

In small samples AIC often chooses a small lambda, whose bumps follow chance clusters of residuals.
Such a density seems to pin the coefficients down, so its pseudo-variance is far too small. The
marginal likelihood, which charges more for roughness, tells those choices apart.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from icenpy._typing import Array
from icenpy.models.smooth_surv_reg.likelihood import Likelihood
from icenpy.models.smooth_surv_reg.mixture import normalised
from icenpy.models.smooth_surv_reg.solver import PenalisedFit, Search
from icenpy.numerics.observations import Observations
from icenpy.numerics.standardise import weighted_mean
from icenpy.results.uncertainty import NoCovarianceError, NormalUncertainty, Uncertainty, Variation

# AIC's choice stands unless a larger lambda has this many times its marginal likelihood.
_BAYES_FACTOR = 1.5


def supported_fit(search: Search) -> PenalisedFit:
    """The fit that AIC chose, unless the marginal likelihood prefers a smoother one."""
    chosen = search.best
    likeliest = max(search.usable, key=lambda fit: fit.log_marginal, default=chosen)
    preferred = likeliest.log_marginal - chosen.log_marginal > np.log(_BAYES_FACTOR)
    return likeliest if preferred and likeliest.smoothing > chosen.smoothing else chosen


def covariance_root(search: Search, nobs: float) -> Array:
    """A root of the chosen fit's pseudo-variance, or of its mean squared error over the lambdas.

    The second is for a fit that is not the `supported_fit`. With posterior probabilities w_j of
    the lambdas, and their estimates t_j and pseudo-variances V_j, it is

        (1 + df / n) * sum of w_j [V_j + (t_j - t)(t_j - t)'].

    The mixture weights enter as they are, since their logs differ without limit in empty tails.
    """
    chosen = search.best
    if supported_fit(search) is chosen:
        return chosen.root
    k = chosen.theta.size - search.mixture.knots.size
    posterior = special.softmax([fit.log_marginal for fit in search.usable])
    columns = []
    for probability, fit in zip(posterior, search.usable, strict=True):
        if probability > 1e-6:
            ratio = np.exp(np.minimum(fit.theta[k:] - chosen.theta[k:], 200.0))
            error = np.concatenate([fit.theta[:k] - chosen.theta[:k], ratio - 1])
            root = np.vstack([fit.root[:k], ratio[:, None] * fit.root[k:]])
            columns.append(np.sqrt(probability) * np.column_stack([root, error]))
    return np.sqrt(1 + chosen.df / nobs) * np.hstack(columns)


def row_influence(search: Search, sample: Observations) -> tuple[Array, Array]:
    """Each row's efficient score (n, k) for the coefficients, and its effect on them, at lambda."""
    fit = search.best
    k = fit.theta.size - search.mixture.knots.size
    ones = np.ones((len(sample), 1))
    x = np.hstack([ones, sample.x])
    z = np.hstack([ones, sample.extra["logscale"]])
    likelihood = Likelihood(search.mixture, replace(sample, x=x), z)
    scores = likelihood.scores(fit.theta[:k], fit.theta[k:])
    # The penalty grows with n, so each row bears an equal share of its gradient.
    scores -= weighted_mean(scores, sample.weights)
    dfbeta = scores @ fit.root @ fit.root[:k].T
    return np.linalg.solve(fit.root[:k] @ fit.root[:k].T, dfbeta.T).T, dfbeta


@dataclass(frozen=True)
class MixtureUncertainty(Uncertainty):
    """Normal coefficients, and log-normal weights with the delta method's means and variances.

    Normal draws of the log weights themselves would not do: where there are no data their
    standard errors run to hundreds, and such draws put all the mass on the outermost knots.
    """

    estimate: Array
    root: Array | None
    n_coefficients: int
    # Every point of every draw sums over all the knots.
    band_draws = 1000

    def variation(self, count: int, rng: np.random.Generator) -> Variation:
        return NormalUncertainty(self.estimate, self.root).variation(count, rng)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        if self.root is None:
            raise NoCovarianceError
        k = self.n_coefficients
        errors = rng.standard_normal((count, self.root.shape[1])) @ self.root.T
        variance = np.maximum((self.root[k:] ** 2).sum(axis=1), 1e-300)
        log_variance = np.log1p(variance)
        a = self.estimate[k:] + errors[:, k:] * np.sqrt(log_variance / variance) - log_variance / 2
        return np.hstack([self.estimate[:k] + errors[:, :k], normalised(a)])
