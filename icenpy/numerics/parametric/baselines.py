"""The parametric baselines, each as log T = mu + sigma W.

W is a standard error distribution, with a shape k in the gamma families. With z = (log t - mu) /
sigma, a baseline is needed only as the curve v0(z) that it draws on the scale of a link.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from icenpy._typing import Array
from icenpy.numerics.links import LINKS, Link, Slopes
from icenpy.numerics.parametric import loggamma
from icenpy.numerics.roots import invert_increasing

_REMOTE = -1e5  # a log density far out in the upper tail


class ErrorDistribution(ABC):
    """The distribution of W. z is finite, and k broadcasts against it."""

    link: Link | None = None
    """The link on whose scale v0(z) = z, if there is one."""
    drift = 0.0
    """How far the centre of W moves for a unit of k."""

    @abstractmethod
    def log_tails(self, z: Array, k: Array) -> tuple[Array, Array]:
        """log P(W > z) and log P(W <= z)."""

    @abstractmethod
    def log_pdf(self, z: Array, k: Array) -> Slopes:
        """The log density, with its derivatives in z."""

    @abstractmethod
    def quantile(self, log_sf: Array, log_cdf: Array, k: Array) -> Array:
        """The inverse of `log_tails`."""

    def is_linear(self, link: Link) -> bool:
        """Whether v0(z) = z on the scale of ``link``."""
        return type(link) is type(self.link)

    def on_link(self, link: Link, z: Array, k: Array) -> Array:
        """v0(z)."""
        return z if self.is_linear(link) else link.from_tails(*self.log_tails(z, k))

    def from_link(self, link: Link, v: Array, k: Array) -> Array:
        """The inverse of `on_link`."""
        return v if self.is_linear(link) else self.quantile(-link.cumhaz(v), link.log_cdf(v), k)

    def log_slope(self, link: Link, z: Array, k: Array, v: Array) -> Slopes:
        """log v0'(z), with its derivatives in z, given v = v0(z)."""
        if self.is_linear(link):
            return Slopes(*np.zeros((3, 1)))
        own, linked = self.log_pdf(z, k), link.exact(v)
        value = own.value - linked.value
        slope = np.exp(value)
        first = own.first - linked.first * slope
        second = own.second - slope * (linked.second * slope + linked.first * first)
        remote = (own.value < _REMOTE) & (own.first < 0)
        if not remote.any():
            return Slopes(value, first, second)
        # There the two log densities agree in nearly all their digits. Mills' ratio gives the
        # hazard of W instead, as g + g' / g with g = -(log f)'.
        growth = own.second / own.first
        far = np.log(growth - own.first) - link.log_hazard(v)
        pull = (link.log_hazard(v + 1) - link.log_hazard(v)) * np.exp(far)
        asymptotic = far, growth - pull, pull * (pull - growth)
        return Slopes(*map(np.where, [remote] * 3, asymptotic, (value, first, second)))


class LinkError(ErrorDistribution):
    """The extreme value or the logistic distribution."""

    link: Link

    def __init__(self, link: Link) -> None:
        self.link = link

    def log_tails(self, z: Array, k: Array) -> tuple[Array, Array]:
        return -self.link.cumhaz(z), self.link.log_cdf(z)

    def log_pdf(self, z: Array, k: Array) -> Slopes:
        return self.link.exact(z)

    def quantile(self, log_sf: Array, log_cdf: Array, k: Array) -> Array:
        return self.link.from_tails(log_sf, log_cdf)


class NormalError(ErrorDistribution):
    """The standard normal distribution."""

    def log_tails(self, z: Array, k: Array) -> tuple[Array, Array]:
        far = special.log_ndtr(-np.abs(z))
        rest = np.log1p(-np.exp(far))
        return np.where(z < 0, rest, far), np.where(z < 0, far, rest)

    def log_pdf(self, z: Array, k: Array) -> Slopes:
        return Slopes(-0.5 * (z**2 + np.log(2 * np.pi)), -z, np.array(-1.0))

    def quantile(self, log_sf: Array, log_cdf: Array, k: Array) -> Array:
        far = special.ndtri_exp(np.minimum(log_sf, log_cdf))
        return np.where(log_cdf < log_sf, far, -far)


class PrenticeError(ErrorDistribution):
    """Prentice's log-gamma distribution; k is Q."""

    def log_tails(self, z: Array, k: Array) -> tuple[Array, Array]:
        return loggamma.log_tails(z, k)

    def log_pdf(self, z: Array, k: Array) -> Slopes:
        return Slopes(loggamma.log_pdf(z, k), -z * special.exprel(k * z), -np.exp(k * z))

    def quantile(self, log_sf: Array, log_cdf: Array, k: Array) -> Array:
        def log_odds(w: Array, q: Array) -> Array:
            return LINKS["po"].from_tails(*loggamma.log_tails(w, q))

        z = loggamma.quantile_guess(log_sf, log_cdf, k)
        if (hard := np.isnan(z)).any():
            target, q = (np.broadcast_to(a, z.shape)[hard] for a in (log_cdf - log_sf, k))
            z[hard] = invert_increasing(log_odds, target, (q,))
        return z


class LogGammaError(PrenticeError):
    """The log of a gamma variable, k + Q W with Q = exp(-k / 2); k is the log of its shape."""

    drift = 1.0

    def log_tails(self, z: Array, k: Array) -> tuple[Array, Array]:
        q = np.exp(-k / 2)
        return super().log_tails((z - k) / q, q)

    def log_pdf(self, z: Array, k: Array) -> Slopes:
        q = np.exp(-k / 2)
        value, first, second = super().log_pdf((z - k) / q, q)
        return Slopes(value + k / 2, first / q, second / q**2)

    def quantile(self, log_sf: Array, log_cdf: Array, k: Array) -> Array:
        q = np.exp(-k / 2)
        return k + q * super().quantile(log_sf, log_cdf, q)


@dataclass(frozen=True)
class Baseline:
    """A family of baselines, and where mu, log sigma and k stand among its parameters."""

    title: str
    error: ErrorDistribution
    names: tuple[str, ...]
    location: int
    scale: int | None = None
    scale_sign: float = 1.0
    """log sigma is this times the parameter at ``scale``."""
    shape: int | None = None


_EXTREME, _LOGISTIC = LinkError(LINKS["ph"]), LinkError(LINKS["po"])

BASELINES = {
    "exponential": Baseline("exponential", _EXTREME, ("log_scale",), 0),
    "weibull": Baseline("Weibull", _EXTREME, ("log_shape", "log_scale"), 1, 0, -1.0),
    "gamma": Baseline("gamma", LogGammaError(), ("log_shape", "log_scale"), 1, shape=0),
    "lnorm": Baseline("log-normal", NormalError(), ("mu", "log_s"), 0, 1),
    "loglogistic": Baseline("log-logistic", _LOGISTIC, ("log_alpha", "log_beta"), 0, 1, -1.0),
    "generalgamma": Baseline(
        "generalised gamma", PrenticeError(), ("mu", "log_s", "Q"), 0, 1, shape=2
    ),
}
