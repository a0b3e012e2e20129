"""Exact first and second derivatives of NumPy code, in a few variables (forward mode).

A likelihood is written once, in plain NumPy. Given arrays it returns values; given a `Jet` for each
variable it returns derivatives too. The variables are a row's few linear predictors, not the many
parameters, so the cost does not grow with the covariates.

>>> shape, scale = variables([np.array(2.0), np.array(3.0)])
>>> product = shape * np.log(scale)
>>> float(product.second[0, 1])
0.333...
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from icenpy._typing import Array

Number: TypeAlias = Any
"""A `Jet`, an array or a float."""


class Jet(NDArrayOperatorsMixin):
    """Values, with their derivatives by variable i and by pair (i, j) with i <= j.

    A derivative that is absent is 0, and the others broadcast against the values.
    """

    __slots__ = ("first", "second", "value")

    def __init__(
        self, value: Array, first: dict[int, Any], second: dict[tuple[int, int], Any]
    ) -> None:
        self.value = value
        self.first = first
        self.second = second

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Number, **options: Any) -> Any:
        # Derivatives share their arrays, so ``a += b`` makes a new jet, as for a float.
        if method != "__call__" or ufunc not in _RULES or set(options) - {"out"}:
            return NotImplemented
        return _RULES[ufunc](*inputs)


def variables(values: Sequence[Array]) -> list[Jet]:
    """The independent variables, numbered in order."""
    return [Jet(value, {place: 1.0}, {}) for place, value in enumerate(values)]


def value_of(number: Number) -> Array:
    """The values, without any derivatives."""
    return number.value if isinstance(number, Jet) else number


def chain(
    value: Array,
    arguments: Sequence[Number],
    gradient: Sequence[Any],
    hessian: Mapping[tuple[int, int], Any],
) -> Jet:
    """The chain rule, for f(arguments) with this value and these partial derivatives.

    ``hessian`` has the pairs (a, b) of arguments with a <= b; those that it lacks are 0.
    """
    jets = {a: one for a, one in enumerate(arguments) if isinstance(one, Jet)}
    first: dict[int, Any] = {}
    second: dict[tuple[int, int], Any] = {}
    for a, jet in jets.items():
        for i, slope in jet.first.items():
            _accumulate(first, i, gradient[a], slope)
        for pair, curvature in jet.second.items():
            _accumulate(second, pair, gradient[a], curvature)
    for b, outer in jets.items():
        # The derivatives, in each variable, of f's slope in argument b.
        moved: dict[int, Any] = {}
        for a, inner in jets.items():
            if (mixed := hessian.get((min(a, b), max(a, b)))) is not None:
                for i, slope in inner.first.items():
                    _accumulate(moved, i, mixed, slope)
        for i, change in moved.items():
            for j, slope in outer.first.items():
                if i <= j:
                    _accumulate(second, (i, j), change, slope)
    return Jet(value, first, second)


def elementwise(
    x: Number, values: Callable[[Array], Array], slopes: Callable[[Array], Sequence[Array]]
) -> Number:
    """A function of one argument. ``slopes`` gives its value and its two derivatives."""
    if not isinstance(x, Jet):
        return values(x)
    value, first, second = slopes(x.value)
    return chain(value, [x], [first], {(0, 0): second})


def total(x: Number, axis: int, weights: Array | float = 1.0) -> Number:
    """The weighted sum along an axis, which is kept with length 1."""
    if not isinstance(x, Jet):
        return (x * weights).sum(axis, keepdims=True)
    full = np.broadcast_to(weights, np.broadcast_shapes(x.value.shape, np.shape(weights)))

    def summed(part: Any) -> Array:
        terms = part * full
        found = terms.sum(axis, keepdims=True)
        if np.isfinite(found).all():
            return found
        # Far out in a tail a derivative may overflow where its weight has underflowed.
        return np.where(full == 0, 0.0, terms).sum(axis, keepdims=True)

    first = {i: summed(slope) for i, slope in x.first.items()}
    return Jet(summed(x.value), first, {pair: summed(h) for pair, h in x.second.items()})


def log_sum_exp(x: Number, axis: int) -> Number:
    """log(sum(exp(x))) along an axis, which is kept with length 1."""
    values = value_of(x)
    top = values.max(axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    shares = np.exp(values - top)
    if isinstance(x, Jet):
        # The derivatives of exp(x), less their common factor, which `total` takes as weights.
        x = chain(np.ones(values.shape), [x], [1.0], {(0, 0): 1.0})
        sums = shares.sum(axis, keepdims=True)
        return np.log(total(x, axis, shares / sums)) + (np.log(sums) + top)
    return np.log(shares.sum(axis, keepdims=True)) + top


def log_exprel(x: Number) -> Number:
    """log((exp(x) - 1) / x), which is 0 at 0."""

    def values(x: Array) -> Array:
        size = np.abs(x)
        direct = np.maximum(x, 0) + np.log(-np.expm1(-size) / size)
        return np.where(size < 1e-5, x / 2 + x**2 / 24, np.where(x == np.inf, x, direct))

    def slopes(x: Array) -> tuple[Array, Array, Array]:
        small = np.abs(x) < 0.02
        first = np.where(small, 0.5 + x / 12 - x**3 / 720, -1 / np.expm1(-x) - 1 / x)
        series = 1 / 12 - x**2 / 240 + x**4 / 6048
        return values(x), first, np.where(small, series, x**-2.0 - (2 * np.sinh(x / 2)) ** -2.0)

    return elementwise(x, values, slopes)


def _accumulate(sums: dict[Any, Any], key: Any, factor: Any, other: Any) -> None:
    # Most factors are the float 1, and a multiplication saved is a pass over the rows.
    if type(other) is float and other == 1.0:
        product = factor
    elif type(factor) is float and factor == 1.0:
        product = other
    else:
        product = factor * other
    sums[key] = sums[key] + product if key in sums else product


def _multiply(a: Number, b: Number) -> Jet:
    left, right = value_of(a), value_of(b)
    return chain(left * right, [a, b], [right, left], {(0, 1): 1.0})


def _divide(a: Number, b: Number) -> Jet:
    if not isinstance(b, Jet):
        return _multiply(a, 1 / b)
    inverse = 1 / b.value
    return _multiply(a, chain(inverse, [b], [-(inverse**2)], {(0, 0): 2 * inverse**3}))


def _exp(x: Jet) -> Jet:
    value = np.exp(x.value)
    return chain(value, [x], [value], {(0, 0): value})


def _expm1(x: Jet) -> Jet:
    slope = np.exp(x.value)
    return chain(np.expm1(x.value), [x], [slope], {(0, 0): slope})


def _log(x: Jet) -> Jet:
    inverse = 1 / x.value
    return chain(np.log(x.value), [x], [inverse], {(0, 0): -(inverse**2)})


def _log1p(x: Jet) -> Jet:
    inverse = 1 / (1 + x.value)
    return chain(np.log1p(x.value), [x], [inverse], {(0, 0): -(inverse**2)})


def _logaddexp(a: Number, b: Number) -> Jet:
    left, right = value_of(a), value_of(b)
    value = np.maximum(left, right) + np.log1p(np.exp(-np.abs(left - right)))
    shares = np.exp(left - value), np.exp(right - value)
    spread = shares[0] * shares[1]
    return chain(value, [a, b], shares, {(0, 0): spread, (0, 1): -spread, (1, 1): spread})


_RULES: dict[np.ufunc, Callable[..., Jet]] = {
    np.add: lambda a, b: chain(value_of(a) + value_of(b), [a, b], [1.0, 1.0], {}),
    np.subtract: lambda a, b: chain(value_of(a) - value_of(b), [a, b], [1.0, -1.0], {}),
    np.negative: lambda a: chain(-a.value, [a], [-1.0], {}),
    np.multiply: _multiply,
    np.divide: _divide,
    np.square: lambda a: _multiply(a, a),
    np.exp: _exp,
    np.expm1: _expm1,
    np.log: _log,
    np.log1p: _log1p,
    np.logaddexp: _logaddexp,
}
