"""The whole parametric family a second time: a row at a time, with general-purpose integrals."""

import numpy as np
from scipy import integrate, special, stats

from tests.plain_parametric import frozen


def baseline_cumhaz(dist, model, params, knots, t):
    if dist == "piecewise":
        edges = np.r_[0, knots, np.inf]
        return np.exp(params) @ (np.clip(t, edges[:-1], edges[1:]) - edges[:-1])
    if dist == "gompertz":
        return np.exp(params[1]) * np.expm1(params[0] * t) / params[0]
    if dist == "weibull":
        return (t / np.exp(params[1])) ** np.exp(params[0])
    if dist == "lnorm":
        return -special.log_ndtr((params[0] - np.log(t)) / np.exp(params[1]))
    if dist != "spline":
        return -frozen(dist, params).logsf(t)
    x, (first, *inner, last) = np.log(t), np.log(knots)
    value = params[0] + params[1] * x
    for gamma, knot in zip(params[2:], inner, strict=True):
        w = (last - knot) / (last - first)
        cubes = np.maximum(x - np.array([knot, first, last]), 0) ** 3
        value += gamma * (cubes[0] - w * cubes[1] - (1 - w) * cubes[2])
    return np.exp(value) if model == "ph" else np.log1p(np.exp(value))


class PlainFamily:
    """Covariates x, shape s and cure c; columns l, u, and any of g, id, w, o, e, T, EL and ER."""

    def __init__(self, data, model, dist, knots=None, frailty=None):
        self.data, self.model, self.dist, self.knots = data, model, dist, knots
        self.frailty = frailty

    def survival(self, params, row, t, frailty):
        if t <= 0 or t == np.inf:
            return np.full(np.shape(frailty), float(t <= 0))
        label = f"[g={row['g']}]" if "g" in row else ""
        others = ("x", "shape.", "cure.", "log_frailty")
        own = [n for n in params if n.endswith(label) and not n.startswith(others)]
        baseline = np.array([params[name] for name in own])
        if "shape.s" in params:
            moved = {"weibull": 0, "lnorm": 1, "spline": 1, "loglogistic": 1}[self.dist]
            baseline[moved] += params["shape.s"] * row["s"]
        ratio = np.exp(params["x"] * row["x"] + row.get("o", 0)) * frailty
        time = t / ratio if self.model == "aft" else t
        s = np.exp(-baseline_cumhaz(self.dist, self.model, baseline, self.knots, time))
        s = {"aft": s, "ph": s**ratio, "po": ratio * s / (ratio * s + 1 - s)}[self.model]
        if "cure.(Intercept)" not in params:
            return s
        odds = np.exp(params["cure.(Intercept)"] + params.get("cure.c", 0) * row.get("c", 0))
        return (odds + s) / (1 + odds)

    def chance(self, params, row, lower, upper, frailty):
        def within(origin):
            def at(t):
                return self.survival(params, row, t - origin, frailty)

            if lower == upper:
                return (at(lower - 1e-5) - at(lower + 1e-5)) / 2e-5
            return at(lower) - at(upper)

        start, stop = row.get("EL", 0), row.get("ER", 0)
        if start == stop:
            return within(start)
        kinks = [t for t in (lower, upper) if start < t < stop]
        return integrate.quad(within, start, stop, points=kinks or None)[0] / (stop - start)

    def llf(self, params):
        params, weights, frailties = dict(params), np.ones(1), 1.0
        if self.frailty:
            variance = np.exp(params["log_frailty_var[id]"])
            logs = np.linspace(-40, 8, 1500)
            frailties = np.exp(logs)
            density = stats.norm.pdf(logs, 0, np.sqrt(variance))
            if self.frailty == "gamma":
                density = frailties * stats.gamma.pdf(frailties, 1 / variance, scale=variance)
            weights = density * (logs[1] - logs[0])
        total = 0.0
        clusters = self.data["id"] if self.frailty else np.arange(len(self.data))
        for _, cluster in self.data.groupby(clusters):
            seen = possible = np.ones(weights.size)
            for row in cluster.to_dict("records"):
                last = row.get("T", np.inf)
                own = self.chance(params, row, row["l"], min(row["u"], last), frailties)
                window = self.chance(params, row, row.get("e", -np.inf), last, frailties)
                seen = seen * own ** row.get("w", 1)
                possible = possible * window ** row.get("w", 1)
            total += np.log(weights @ seen / (weights @ possible))
        return total
