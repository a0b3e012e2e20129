"""The log-likelihood of a parametric model, for one parameter vector or many.

Shapes: n rows, p covariates, P parameters, d parameter vectors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from icenpy._typing import Array
from icenpy.numerics.observations import Observations
from icenpy.numerics.parametric.model import ParametricModel
from icenpy.numerics.standardise import log_time_scale

# Blocks of this many rows stay in the processor's cache, and bound the memory.
_BLOCK = 8192
# A difference of two survival probabilities loses digits as an interval narrows. Below this share
# of the spread of the log times, density times width is the more accurate way to the same number.
_NARROW = 1e-5
# The incomplete gamma function has no closed derivative in its shape, so that one is numerical.
_SHAPE_STEP = 2e-4

Kind = Literal["right", "left", "interval", "exact"]


@dataclass(frozen=True)
class Block:
    """Rows that add the same kind of term to the log-likelihood."""

    kind: Kind
    rows: Array
    log_times: tuple[Array, ...]
    """One array (n,) for each finite end."""
    x: Array
    """(p, n)"""
    offset: Array
    weights: Array
    sign: float = 1.0
    """-1 for left truncation, which divides by the chance of surviving to entry."""
    constant: Array | float = 0.0


class _Partials(NamedTuple):
    """A function of z and the shape k, with its derivatives. None stands for 0."""

    value: Array
    z: Array | float
    zz: Array | None = None
    k: Array | None = None
    zk: Array | None = None
    kk: Array | None = None


class Likelihood:
    """The log-likelihood of ``model`` for ``sample``, on the scale of time."""

    def __init__(self, model: ParametricModel, sample: Observations) -> None:
        self.model = model
        self.n_rows = len(sample.lower)
        self.blocks = tuple(_blocks(sample))

    def values(self, theta: Array) -> Array:
        """The log-likelihood (d,) at each row of ``theta`` (d, P)."""
        total = np.zeros(len(theta))
        for block in self.blocks:
            batch = max(1, 4 * _BLOCK // len(block.rows))
            for start in range(0, len(theta), batch):
                some = slice(start, start + batch)
                total[some] += self._terms(block, theta[some]) @ block.weights * block.sign
        return total

    def pointwise(self, theta: Array) -> Array:
        """Each row's unweighted log-likelihood (d, n)."""
        terms = np.zeros((len(theta), self.n_rows))
        for block in self.blocks:
            terms[:, block.rows] += block.sign * self._terms(block, theta)
        return terms

    def derivatives(self, theta: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, its gradient (P,) and its Hessian (P, P)."""
        value, gradient, hessian = 0.0, np.zeros(theta.size), np.zeros((theta.size, theta.size))
        for block in self.blocks:
            weights = block.sign * block.weights
            terms, scores = self._differentiate(block, theta, weights, hessian)
            value += float(terms @ weights)
            gradient += scores @ weights
        return value, gradient, hessian

    def scores(self, theta: Array) -> Array:
        """Each row's weighted gradient (n, P)."""
        scores, hessian = np.zeros((self.n_rows, theta.size)), np.zeros((theta.size, theta.size))
        for block in self.blocks:
            weights = block.sign * block.weights
            scores[block.rows] += (
                self._differentiate(block, theta, weights, hessian)[1] * weights
            ).T
        return scores

    def _terms(self, block: Block, theta: Array) -> Array:
        model, link = self.model, self.model.link
        eta = theta[:, model.size :] @ block.x + block.offset
        theta = theta[:, None, :]
        if block.kind == "exact":
            v, log_slope = model.v_and_log_slope(theta, eta, block.log_times[0])
            return link.log_pdf(v) + log_slope + block.constant
        ends = [model.v(theta, eta, log_time) for log_time in block.log_times]
        if block.kind == "interval":
            return link.log_interval(*ends)
        return link.log_cdf(*ends) if block.kind == "left" else -link.cumhaz(*ends)

    def _differentiate(
        self, block: Block, theta: Array, weights: Array, hessian: Array
    ) -> tuple[Array, Array]:
        """The rows' terms (n,) and gradients (P, n). Their Hessian is added to ``hessian``."""
        model, link = self.model, self.model.link
        eta = theta[model.size :] @ block.x + block.offset
        ends = [_End(model, theta, eta, log_time, block.x) for log_time in block.log_times]
        if block.kind == "interval":
            low, high = ends
            both = link.interval(low.v, high.v)
            cross = (low.dv * (weights * both.lower_upper)) @ high.dv.T
            hessian += cross + cross.T
            scores = low.chain(both.lower, both.lower_lower, weights, hessian)
            return both.value, scores + high.chain(both.upper, both.upper_upper, weights, hessian)

        (end,) = ends
        terms, first, second = getattr(link, block.kind)(end.v)
        scores = end.chain(first, second, weights, hessian)
        if block.kind == "exact":
            terms = terms + end.log_slope.value - model.unpack(theta)[1] + block.constant
            scores += end.gradient(end.log_slope)
            end.add_curvature(end.log_slope, weights, hessian)
            if model.baseline.scale is not None:
                scores[model.baseline.scale] -= model.baseline.scale_sign
        return terms, scores


class _End:
    """One end of the rows' intervals: v there, and how it depends on the parameters."""

    def __init__(
        self, model: ParametricModel, theta: Array, eta: Array, log_time: Array, x: Array
    ) -> None:
        family = self.family = model.baseline
        z, shift, k = model.standardise(theta, eta, log_time)
        self.v0, self.log_slope = _baseline_partials(model, z, k)
        self.v = self.v0.value + shift

        precision = np.exp(-model.unpack(theta)[1])
        self.dz = np.zeros((theta.size, z.size))
        self.dz[family.location] = -precision
        if family.scale is not None:
            self.dz[family.scale] = -family.scale_sign * z
        if model.kind == "aft":
            self.dz[model.size :] = -precision * x
        self.dv = self.gradient(self.v0)
        if model.kind != "aft":
            self.dv[model.size :] = model.link.sign * x

    def gradient(self, f: _Partials) -> Array:
        """The gradients (P, n) of f(z, k)."""
        gradient = self.dz * f.z
        if f.k is not None:
            gradient[self.family.shape] = f.k
        return gradient

    def add_curvature(self, f: _Partials, weights: Array, hessian: Array) -> None:
        """Add the weighted sum of the Hessians of f(z, k)."""
        scale, shape = self.family.scale, self.family.shape
        if f.zz is not None:
            hessian += (self.dz * (weights * f.zz)) @ self.dz.T
        if scale is not None:
            # z is exp(-log sigma) times a linear function: its derivative in log sigma is -z.
            mixed = -self.family.scale_sign * (self.dz @ (weights * f.z))
            hessian[scale] += mixed
            hessian[:, scale] += mixed
            hessian[scale, scale] -= mixed[scale]
        if f.zk is not None and f.kk is not None:
            mixed = self.dz @ (weights * f.zk)
            hessian[shape] += mixed
            hessian[:, shape] += mixed
            hessian[shape, shape] += weights @ f.kk

    def chain(self, first: Array, second: Array, weights: Array, hessian: Array) -> Array:
        """The gradients of a function of v with these derivatives; its Hessian is added."""
        hessian += (self.dv * (weights * second)) @ self.dv.T
        self.add_curvature(self.v0, weights * first, hessian)
        return self.dv * first


def _baseline_partials(model: ParametricModel, z: Array, k: Array) -> tuple[_Partials, _Partials]:
    """v0 and log v0', as functions of z and k."""
    error, link = model.baseline.error, model.link
    if error.is_linear(link):
        return _Partials(z, 1.0), _Partials(np.zeros(1), 0.0)
    has_shape = model.baseline.shape is not None
    if has_shape:
        # z follows the centre of W, or a narrow distribution would slide a long way in one step.
        steps = _SHAPE_STEP * np.array([[-1.0], [0.0], [1.0]])
        z, k = z + error.drift * steps, k + steps
    v0 = error.on_link(link, z, k)
    log_slope = error.log_slope(link, z, k, v0)
    slope = np.exp(log_slope.value)
    in_z = (v0, slope, slope * log_slope.first), log_slope
    if has_shape:
        return _with_shape(*in_z[0], error.drift), _with_shape(*in_z[1], error.drift)
    return _Partials(*in_z[0]), _Partials(*in_z[1])


def _with_shape(value: Array, first: Array, second: Array, drift: float) -> _Partials:
    """Central differences, from a function and its z-derivatives (3, n) along (drift, 1)."""
    k = (value[2] - value[0]) / (2 * _SHAPE_STEP) - drift * first[1]
    zk = (first[2] - first[0]) / (2 * _SHAPE_STEP) - drift * second[1]
    along = (value[2] - 2 * value[1] + value[0]) / _SHAPE_STEP**2
    kk = along - 2 * drift * zk - drift**2 * second[1]
    return _Partials(value[1], first[1], second[1], k, zk, kk)


def _blocks(sample: Observations) -> Iterator[Block]:
    lower, upper = sample.lower, sample.upper
    after, before, width = lower > 0, upper < np.inf, upper - lower
    point = after & (width <= _NARROW * lower)
    if width[point].any():
        point &= width <= _NARROW * log_time_scale(lower, upper, sample.weights)[1] * lower
    middle = lower + width / 2
    groups: list[tuple[Kind, Array, tuple[Array, ...], float]] = [
        ("right", after & ~before, (lower,), 1.0),
        ("left", before & ~after, (upper,), 1.0),
        ("interval", after & before & ~point, (lower, upper), 1.0),
        ("exact", point, (middle,), 1.0),
    ]
    if sample.entry is not None:
        groups.append(("right", sample.entry > 0, (sample.entry,), -1.0))
    for kind, chosen, times, sign in groups:
        members = np.flatnonzero(chosen)
        for start in range(0, members.size, _BLOCK):
            rows = members[start : start + _BLOCK]
            log_times = tuple(np.log(time[rows]) for time in times)
            constant: Array | float = 0.0
            if kind == "exact":
                constant = np.log(np.where(width[rows] > 0, width[rows], 1.0)) - log_times[0]
            x = np.ascontiguousarray(sample.x.take(rows, axis=0).T)
            offset, weights = sample.offset[rows], sample.weights[rows]
            yield Block(kind, rows, log_times, x, offset, weights, sign, constant)
