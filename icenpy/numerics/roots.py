"""Inverting increasing functions, many at once."""

from collections.abc import Callable

import numpy as np

from icenpy._typing import Array


def invert_increasing(
    function: Callable[..., Array], target: Array, args: tuple[Array, ...] = ()
) -> Array:
    """Solve ``function(x, *args) == target`` elementwise, for x on the whole real line.

    ``function`` is elementwise in x and ``args``, and x should be of order 1. An infinite target
    gives an infinite x, and a target that is missing or out of reach gives NaN.
    """
    from scipy.optimize import elementwise

    def gap(x: Array, goal: Array, *rest: Array) -> Array:
        # arcsinh keeps the sign, and tames functions that grow exponentially.
        return np.arcsinh(np.clip(function(x, *rest) - goal, -1e300, 1e300))

    target, *others = np.broadcast_arrays(target, *args)
    result, finite = target.astype(float), np.isfinite(target)
    if finite.any():
        given = (target[finite], *(other[finite] for other in others))
        bracket = elementwise.bracket_root(gap, -1.0, 1.0, args=given).bracket
        found = elementwise.find_root(gap, bracket, args=given, tolerances={"xatol": 1e-14})
        result[finite] = np.where(found.success, found.x, np.nan)
    return result
