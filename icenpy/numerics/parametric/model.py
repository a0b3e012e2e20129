"""A parametric regression model: a baseline, and the way covariates act on it."""

from dataclasses import dataclass

import numpy as np

from icenpy._typing import Array
from icenpy.arguments import check_choice
from icenpy.numerics.links import LINKS, Link
from icenpy.numerics.parametric.baselines import BASELINES, Baseline

MODELS = {
    "ph": "proportional hazards",
    "po": "proportional odds",
    "aft": "accelerated failure time",
}


@dataclass(frozen=True)
class ParametricModel:
    """S(t) = G(v), with z = (log t - mu) / sigma and the linear predictor eta.

    ``ph`` and ``po`` have v = v0(z) + sign * eta; ``aft`` has v = v0(z - eta / sigma). In all
    methods ``theta`` (..., P) holds the baseline's parameters and then the coefficients, and
    ``theta[..., 0]`` broadcasts against ``eta`` and the times.
    """

    kind: str
    baseline: Baseline

    @property
    def link(self) -> Link:
        """The scale of v. Any would do for ``aft``, so it takes the cheapest."""
        return LINKS.get(self.kind) or self.baseline.error.link or LINKS["ph"]

    @property
    def closed(self) -> bool:
        """Whether every subject's curve is in the baseline's family, at another mu."""
        return self.kind == "aft" or self.baseline.error.is_linear(self.link)

    @property
    def size(self) -> int:
        """The number of baseline parameters."""
        return len(self.baseline.names)

    def unpack(self, theta: Array) -> tuple[Array, Array, Array]:
        """mu, log sigma and the shape k."""
        family, mu = self.baseline, theta[..., self.baseline.location]
        absent = np.zeros_like(mu)
        log_sigma = absent if family.scale is None else family.scale_sign * theta[..., family.scale]
        return mu, log_sigma, absent if family.shape is None else theta[..., family.shape]

    def pack(self, mu: float, log_sigma: float, k: float, beta: Array) -> Array:
        """The inverse of `unpack`; what the baseline lacks is left out."""
        family, theta = self.baseline, np.concatenate([np.zeros(self.size), beta])
        theta[family.location] = mu
        if family.scale is not None:
            theta[family.scale] = family.scale_sign * log_sigma
        if family.shape is not None:
            theta[family.shape] = k
        return theta

    def absorb(self, theta: Array, eta: Array | float) -> Array:
        """The parameters of a closed model whose baseline is the subject with predictor ``eta``."""
        per_unit = 1.0 if self.kind == "aft" else -self.link.sign * np.exp(self.unpack(theta)[1])
        moved = theta.copy()
        moved[..., self.baseline.location] += per_unit * eta
        return moved

    def v(self, theta: Array, eta: Array, log_time: Array) -> Array:
        """The curve on the link's scale, at finite log times."""
        z, shift, k = self.standardise(theta, eta, log_time)
        return self.baseline.error.on_link(self.link, z, k) + shift

    def v_and_log_slope(self, theta: Array, eta: Array, log_time: Array) -> tuple[Array, Array]:
        """v, and the log of its derivative in log time."""
        z, shift, k = self.standardise(theta, eta, log_time)
        v0 = self.baseline.error.on_link(self.link, z, k)
        log_slope = self.baseline.error.log_slope(self.link, z, k, v0).value
        return v0 + shift, log_slope - self.unpack(theta)[1]

    def log_time(self, theta: Array, eta: Array, v: Array) -> Array:
        """The inverse of `v`."""
        mu, log_sigma, k = self.unpack(theta)
        if self.kind == "aft":
            mu = mu + eta
        else:
            v = v - self.link.sign * eta
        return mu + np.exp(log_sigma) * self.baseline.error.from_link(self.link, v, k)

    def standardise(
        self, theta: Array, eta: Array, log_time: Array
    ) -> tuple[Array, Array | float, Array]:
        """z, what the covariates add to v0(z), and k."""
        mu, log_sigma, k = self.unpack(theta)
        if self.kind == "aft":
            return (log_time - mu - eta) * np.exp(-log_sigma), 0.0, k
        return (log_time - mu) * np.exp(-log_sigma), self.link.sign * eta, k


def choose_model(model: str, dist: str) -> ParametricModel:
    """The model that the arguments ``model`` and ``dist`` name."""
    kind = check_choice("model", model, MODELS)
    return ParametricModel(kind, BASELINES[check_choice("dist", dist, BASELINES)])
