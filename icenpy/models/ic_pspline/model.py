"""The P-spline model of Çetinyürek Yavuz and Lambert, and the data as its likelihood reads them.

Letters: I bins, K splines, p covariates, S strata. A stratum's curve is a vector of length K: the
K - 1 coordinates psi of its spline coefficients phi, which add up to 0, and then
c = log(-log(1 - zeta)). Time is counted in bins, so nothing depends on its unit.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from icenpy._typing import Array
from icenpy.numerics.observations import Observations
from icenpy.numerics.splines import bspline_basis, difference_matrix

# The paper's priors: tau is gamma with this shape and rate, and the penalty is D'D + RIDGE I.
TAU_SHAPE, TAU_RATE, RIDGE = 1.0, 1e-4, 1e-6
INTERVAL, RIGHT, EXACT = range(3)


@dataclass(frozen=True)
class Spline:
    """The log density on (0, t_cens), and its penalty."""

    t_cens: float
    n_knots: int
    n_bins: int
    difforder: int
    tau_rate: float
    rotation: Array
    """(K, K - 1): phi = rotation @ psi. Its columns are eigenvectors of the penalty."""
    penalty: Array
    """(K - 1,): their eigenvalues, so that phi'P phi = penalty @ psi**2."""
    basis: Array
    """(K - 1, I + 1): the log density at the edges of the bins is psi @ basis, plus a constant."""

    @classmethod
    def of(
        cls, t_cens: float, n_knots: int, n_bins: int, difforder: int, tau_rate: float = TAU_RATE
    ) -> "Spline":
        splines = bspline_basis(np.linspace(0, 1, n_bins + 1), np.linspace(0, 1, n_knots))
        size = splines.shape[1]
        centred = np.linalg.qr(difference_matrix(size, 1).T)[0]
        differences = difference_matrix(size, difforder) @ centred
        values, vectors = np.linalg.eigh(differences.T @ differences)
        rotation = centred @ vectors
        basis = np.ascontiguousarray((splines @ rotation).T)
        penalty = values.clip(0) + RIDGE
        return cls(t_cens, n_knots, n_bins, difforder, tau_rate, rotation, penalty, basis)

    @property
    def size(self) -> int:
        """K."""
        return len(self.rotation)

    def locate(self, times: Array) -> tuple[Array, Array]:
        """The bin of each time, held to (0, t_cens), and the share of that bin before it."""
        places = np.clip(times / self.t_cens, 0, 1) * self.n_bins
        bins = np.minimum(places.astype(np.intp), self.n_bins - 1)
        return bins, places - bins


class BinnedRows(NamedTuple):
    """The n distinct rows, in order of stratum. It is a tuple so that compiled code can take it."""

    starts: Array
    """(S + 1,): where each stratum's rows begin."""
    kind: Array
    bins: Array
    """(n, 2): the bins of the lower and the upper bound."""
    shares: Array
    """(n, 3): how far into their bins the two bounds lie, and the interval's width in bins."""
    weights: Array
    x: Array

    @classmethod
    def of(cls, spline: Spline, sample: Observations, strata: Array) -> "BinnedRows":
        """``sample`` has no finite bound past t_cens: see `end_study`."""
        exact, right = sample.lower == sample.upper, sample.upper == np.inf
        kind = np.select([exact, right], [EXACT, RIGHT], INTERVAL)
        table = np.column_stack([strata, kind, sample.lower, sample.upper, sample.x])
        table, repeats = np.unique(table, axis=0, return_inverse=True)
        lower, upper = table[:, 2], table[:, 3]
        bins, shares = spline.locate(table[:, 2:4])
        widths = (np.minimum(upper, spline.t_cens) - lower) / spline.t_cens * spline.n_bins
        return cls(
            np.searchsorted(table[:, 0], np.arange(strata.max() + 2)),
            table[:, 1].astype(np.intp),
            np.ascontiguousarray(bins),
            np.column_stack([shares, widths]),
            np.bincount(repeats.ravel(), sample.weights),
            np.ascontiguousarray(table[:, 4:]),
        )


def end_study(sample: Observations, t_cens: float) -> Observations:
    """Equation 2: a row that reaches past t_cens is right-censored, at t_cens or before."""
    upper = np.where(sample.upper > t_cens, np.inf, sample.upper)
    return replace(sample, lower=np.minimum(sample.lower, t_cens), upper=upper)
