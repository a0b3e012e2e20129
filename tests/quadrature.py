"""Posteriors of the parametric models by quadrature, on the plain likelihood of scipy.stats."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

import icenpy as ic
from icenpy.numerics.mcmc.diagnostics import diagnose
from tests.plain_parametric import survival_and_density

MICE = "cbind(l, u) ~ grp"


def expert_prior(x):
    """Anderson-Bergman's: S(730) is Beta(1.5, 5.5) at baseline, and the shape is at least 1."""
    cumhaz = (730 / np.exp(x[1])) ** np.exp(x[0])
    log_density = special.xlogy(4.5, -np.expm1(-cumhaz)) - cumhaz / 2
    return np.where(x[0] < 0, -np.inf, log_density)


def normal_prior(means, sds):
    return lambda x: -sum(((a - m) / s) ** 2 for a, m, s in zip(x, means, sds, strict=True)) / 2


@dataclass(frozen=True)
class Case:
    """A posterior, and a box that holds it. The prior takes a point, or a grid (P, G)."""

    data: pd.DataFrame
    prior: object
    box: list
    model: str = "ph"
    dist: str = "weibull"
    center: bool = False
    nodes: int = 20

    def fit(self, seed, **controls):
        formula = MICE if "grp" in self.data else "cbind(l, u) ~ offset(o)"
        columns = {"weights": "w", "entry": "e"} if "w" in self.data else {}
        settings = {"controls": ic.bayesControls(**controls), "center": self.center, "seed": seed}
        return ic.ic_bayes(
            formula, self.data, self.prior, self.model, self.dist, **columns, **settings
        )

    def moments(self):
        """The posterior means and SDs, by Gauss-Legendre quadrature over the box."""
        nodes, weights = np.polynomial.legendre.leggauss(self.nodes)
        axes = [low + (high - low) * (nodes + 1) / 2 for low, high in self.box]
        grid = np.reshape(np.meshgrid(*axes), (len(axes), -1))
        mass = np.prod(np.meshgrid(*[weights] * len(axes)), axis=0).ravel()
        parts = np.array_split(grid, 1 + grid.shape[1] // 5000, axis=1)
        with np.errstate(all="ignore"):
            heights = np.hstack([self.log_likelihood(part) for part in parts]) + self.prior(grid)
        mass *= np.exp(np.fmax(heights - np.nanmax(heights), -np.inf))
        means = grid @ mass / mass.sum()
        return means, np.sqrt((grid - means[:, None]) ** 2 @ mass / mass.sum())

    def log_likelihood(self, grid):
        rows = {name: column.to_numpy()[:, None] for name, column in self.data.items()}
        if "grp" in rows:
            x = 1.0 * (rows["grp"] == "ge")
            baseline, eta = grid[:-1], (x - self.center * x.mean()) * grid[-1]
        else:
            baseline, eta = grid, rows["o"]

        def at(times):
            return survival_and_density(self.model, self.dist, baseline, eta, times)

        above, density = at(rows["l"])
        chance = np.where(rows["l"] == rows["u"], density, above - at(rows["u"])[0])
        if "e" in rows:
            chance = chance / at(rows["e"])[0]
        return (rows.get("w", 1) * np.log(chance)).sum(axis=0)


def errors(fit, means, sds):
    """How many Monte Carlo errors the fit's means, and its variances, are from the truth."""
    chains = fit.samples.to_numpy().reshape(fit.controls.chains, -1, len(means))
    gaps = np.dstack([chains - means, (chains - means) ** 2 - sds**2])
    return gaps.mean(axis=(0, 1)) / diagnose(gaps).mcse


def mice_cases():
    mice = ic.load_dataset("mice")
    no_events = mice.assign(l=np.where(mice.l == 0, mice.u, mice.l), u=np.inf)
    wide = [(0, 2), (6.3, 8.6), (-1, 2.4)]

    def bounded(x):
        return np.where((x[0] > 1.5) & (x[2] < 0), 0.0, -np.inf)

    def lasso(x):
        return normal_prior([0.7, 7], [0.3, 0.3])(x[:2]) - 8 * np.abs(x[2])

    return {
        "expert": Case(mice, expert_prior, wide, nodes=48),
        "expert, centred": Case(mice, expert_prior, wide, center=True, nodes=48),
        "excludes the MLE": Case(mice, bounded, [(1.5, 2), (6.5, 6.85), (-0.9, 0)]),
        "lasso": Case(mice, lasso, [(-0.5, 1.8), (6.4, 7.7), (-0.7, 1.4)], nodes=40),
        "all right-censored": Case(
            no_events, normal_prior([0, 7, 0], [1, 1, 1]), [(-1, 5), (6.8, 12), (-5, 5)], nodes=32
        ),
    }


def family_case(model, dist):
    """Twelve simulated rows with every kind of censoring, weights, entry times and an offset."""
    times = stats.weibull_min(1.5).ppf(np.linspace(0.1, 0.95, 12))
    lower, upper = times * np.tile([1, 0.7, 0, 1], 3), times * np.tile([1, 1.4, 1.3, np.inf], 3)
    others = {"w": np.tile([1, 2, 3], 4), "e": lower * np.tile([0, 0.5], 6)}
    data = pd.DataFrame({"l": lower, "u": upper, "o": np.cos(np.arange(12)) / 2 + 0.3, **others})
    size = {"exponential": 1, "generalgamma": 3}.get(dist, 2)
    prior = normal_prior([0.1] * size, [0.4] * size)
    # The box is symmetric, to keep its nodes from Q = 0, where scipy's gengamma overflows.
    return Case(data, prior, [(-2, 2)] * size, model, dist, nodes=32 if size == 3 else 64)
