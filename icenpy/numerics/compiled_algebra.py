"""Products of a matrix and a vector, for the samplers' kernels. Importing this imports numba.

Each loop takes time to compile, so the kernels share these. Positions are unsigned, which spares
each access a test for negative ones.
"""

from typing import Any

import numpy as np

from icenpy._typing import Array
from icenpy.numerics.compiled import keep_apart, shared

ZERO: Any = np.int64(0)
"""A first position. numba would compile a function once more for a plain 0."""


@shared
def add_product(out: Array, factor: float, matrix: Array, v: Array, first: int, stop: int) -> None:
    """``out += factor * matrix[:, first:stop] @ v[first:stop]``; ``out`` may be longer."""
    keep_apart()
    for i in range(len(matrix)):
        total = 0.0
        for j in range(np.uint64(first), np.uint64(stop)):
            total += matrix[i, j] * v[j]
        out[i] += factor * total


@shared
def add_rows(out: Array, factor: float, matrix: Array, v: Array, first: int, stop: int) -> None:
    """``out[first:stop] += factor * v @ matrix[:, first:stop]``; ``v`` may be longer."""
    keep_apart()
    for i in range(len(matrix)):
        multiple = factor * v[i]
        for j in range(np.uint64(first), np.uint64(stop)):
            out[j] += multiple * matrix[i, j]
