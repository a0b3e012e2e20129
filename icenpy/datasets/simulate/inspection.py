"""Censor simulated event times by a schedule of visits."""

import numpy as np

from icenpy._typing import Array


def bracket(times: Array, visits: Array) -> tuple[Array, Array]:
    """The bounds (lower, upper] that ``visits`` (n, k), sorted in each row, put on ``times`` (n,).

    An event before the first visit has the lower bound 0, and one after the last has the upper
    bound inf.
    """
    n = times.size
    bounds = np.c_[np.zeros(n), visits, np.full(n, np.inf)]
    rows, passed = np.arange(n), (visits < times[:, None]).sum(axis=1)
    return bounds[rows, passed], bounds[rows, passed + 1]
