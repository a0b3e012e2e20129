"""The parametric models a second time: slow, and plainly right by scipy.stats."""

import numpy as np
from scipy import stats


class Gompertz:
    """scipy's has no negative shape."""

    def __init__(self, shape, rate):
        self.shape, self.rate = shape, rate

    def sf(self, t):
        return np.where(t == np.inf, 0, np.exp(-self.rate * np.expm1(self.shape * t) / self.shape))

    def pdf(self, t):
        return self.rate * np.exp(self.shape * t) * self.sf(t)


def frozen(dist, baseline):
    if dist == "exponential":
        return stats.expon(scale=np.exp(baseline[0]))
    first, second = np.exp(baseline[:2])
    if dist == "gompertz":
        return Gompertz(baseline[0], second)
    if dist == "generalgamma":
        q = baseline[2]
        return stats.gengamma(q**-2, q / second, scale=first * (q**2) ** (second / q))
    return {
        "weibull": stats.weibull_min(first, scale=second),
        "gamma": stats.gamma(first, scale=second),
        "lnorm": stats.lognorm(second, scale=first),
        "loglogistic": stats.fisk(second, scale=first),
    }[dist]


def survival_and_density(model, dist, baseline, eta, t):
    base, ratio = frozen(dist, baseline), np.exp(eta)
    with np.errstate(all="ignore"):
        if model == "aft":
            return base.sf(t / ratio), base.pdf(t / ratio) / ratio
        s, f = base.sf(t), base.pdf(t)
        if model == "ph":
            return s**ratio, ratio * s ** (ratio - 1) * f
        return ratio * s / (ratio * s + 1 - s), ratio * f / (ratio * s + 1 - s) ** 2


def pointwise(model, dist, theta, sample):
    split = len(theta) - sample.x.shape[1]
    eta = sample.x @ theta[split:] + sample.offset

    def at(t):
        return survival_and_density(model, dist, theta[:split], eta, t)

    (above, density), (beyond, _) = at(sample.lower), at(sample.upper)
    chance = np.where(sample.lower == sample.upper, density, above - beyond)
    return np.log(chance / (1 if sample.entry is None else at(sample.entry)[0]))
