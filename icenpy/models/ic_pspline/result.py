"""What a P-spline fit adds to the shared Bayesian result."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from icenpy._typing import Array, Data
from icenpy.arguments import check_between, check_flag
from icenpy.errors import IcenpyError, counted, quiet
from icenpy.formula import ModelData, Rows
from icenpy.models.ic_pspline.curves import SplineCurves
from icenpy.models.ic_pspline.model import TAU_SHAPE, Spline
from icenpy.numerics.mcmc.controls import bayesControls
from icenpy.results.bayesian import BayesianResult, Posterior
from icenpy.results.curves import evaluate, summarise_draws
from icenpy.results.parts import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PSplineResult(BayesianResult):
    """The result of `ic_pspline`.

    Besides the coefficients, `samples` has ``zeta``, the baseline's chance of the event by
    ``t_cens``, and the penalty ``tau``. With strata they are ``zeta[level]`` and ``tau[level]``.

    Attributes
    ----------
    t_cens : float
        The time up to which the fit describes the curves.
    n_knots, n_bins, difforder : int
        As given.
    tau_rate : float
        The rate of tau's gamma prior.
    center : bool
        Whether the baseline is at the covariate means.
    """

    _curves: SplineCurves

    def __init__(
        self,
        data: ModelData,
        curves: SplineCurves,
        posterior: Posterior,
        controls: bayesControls,
        center: bool,
    ) -> None:
        spline = curves.spline
        self.t_cens, self.n_knots, self.n_bins = spline.t_cens, spline.n_knots, spline.n_bins
        self.difforder, self.tau_rate, self.center = spline.difforder, spline.tau_rate, center
        super().__init__(data, curves, posterior, controls, _report(data, curves.spline))

    @quiet
    def hazard_ratio(self, a: Data, b: Data, q: Any, ci_level: float = 0.95) -> pd.DataFrame:
        """The hazard of subject ``a`` over that of subject ``b``, with pointwise credible limits.

        The ratio changes with time if the two are in different strata. Within a stratum it is
        constant, by the model's assumption.

        Parameters
        ----------
        a, b : DataFrame or dict
            The covariates and stratum of one subject each.
        q : float or array_like
            Times, from 0 to `t_cens`.
        ci_level : float
            The level of the limits.

        Returns
        -------
        DataFrame
            Columns ``q``, and the posterior ``mean``, ``median``, ``lower`` and ``upper`` limit.
            Where few events happen the posterior is very skewed: report the median.

        Examples
        --------
        >>> import icenpy as ic
        >>> data = ic.sim_pspline(t_cens=65, seed=1).query("x2 == 0")
        >>> fit = ic.ic_pspline("cbind(l, u) ~ strata(x1)", data, seed=1)
        >>> ratio = fit.hazard_ratio({"x1": [1]}, {"x1": [0]}, [45, 55])
        >>> (ratio["lower"] > 1).tolist()
        [True, True]
        """
        level = check_between("ci_level", ci_level, 0, 1)
        pair = self._subject(a, "a"), self._subject(b, "b")
        times = self._rows_and_points("hazard", q, a)[1].to_numpy()
        if (times < 0).any():
            raise IcenpyError(f"There is no hazard before time 0; q has {times.min():g}.")
        limits = self._ratio_limits(pair, times, level)
        table = pd.DataFrame(
            np.c_[times, limits.T], columns=["q", "mean", "median", "lower", "upper"]
        )
        return table.rename_axis(columns=f"Hazard ratio, {100 * level:g}% limits")

    @quiet
    def plot_hazard_ratio(
        self,
        a: Data,
        b: Data,
        cis: bool = True,
        ci_level: float = 0.9,
        ax: "Axes | None" = None,
        *,
        xlim: tuple[float, float] | None = None,
        **style: Any,
    ) -> "Axes":
        """Plot the posterior median of `hazard_ratio` against time, on a log scale.

        Parameters
        ----------
        a, b : DataFrame or dict
            The covariates and stratum of one subject each.
        cis, ci_level, ax, xlim, **style
            As in `plot`.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import icenpy as ic
        >>> data = ic.sim_pspline(t_cens=65, seed=1).query("x2 == 0")
        >>> fit = ic.ic_pspline("cbind(l, u) ~ strata(x1)", data, seed=1)
        >>> fit.plot_hazard_ratio({"x1": [1]}, {"x1": [0]}).get_yscale()
        'log'
        """
        from icenpy.results import plots
        from icenpy.results.ratio_plot import draw_ratio, ratio_label

        level = check_between("ci_level", ci_level, 0, 1)
        pair = self._subject(a, "a"), self._subject(b, "b")
        start, stop = plots.time_range(self._data, xlim)
        if stop <= 0 or start >= self.t_cens:
            raise IcenpyError(f"xlim must overlap the fitted times, 0 to {self.t_cens:g}.")
        times = np.linspace(max(start, 0), min(stop, self.t_cens), 201)
        limits = self._ratio_limits(pair, times, level)
        band = limits[2:] if check_flag("cis", cis) else None
        label = ratio_label(a, b, self._data.spec.columns)
        return draw_ratio(ax, times, limits[1], band, label, self._data.time_unit, style)

    def _subject(self, newdata: Data, name: str) -> Rows:
        rows = self._rows(newdata)
        if len(rows.index) != 1:
            raise IcenpyError(
                f"{name} must describe one subject; it has {counted(len(rows.index), 'row')}."
            )
        if rows.missing.any():
            raise IcenpyError(f"{name} has a missing value, so it has no hazard. Fill it in.")
        return rows

    def _ratio_limits(self, pair: tuple[Rows, Rows], times: Array, level: float) -> Array:
        """The mean, median and limits (4, k)."""

        def limits(part: Array) -> Array:
            top, bottom = (evaluate(self._curves, "hazard", self._theta, one, part) for one in pair)
            if np.all(pair[0].strata == pair[1].strata):
                # The baseline cancels, even where its hazard underflows to 0.
                ratio = np.divide(*(self._curves.risk(self._theta, one) for one in pair))
                return summarise_draws(np.where(np.isnan(top), np.nan, ratio)[:, 0], level)
            return summarise_draws((top / bottom)[:, 0], level)

        return np.hstack([limits(part) for part in np.array_split(times, 1 + times.size // 256)])


def _report(data: ModelData, spline: Spline) -> Report:
    facts = [
        ("Model", "proportional hazards" if data.names else "no covariates"),
        ("t_cens", f"{spline.t_cens:g}"),
        ("Knots, bins", f"{spline.n_knots}, {spline.n_bins}"),
        ("Order of differences", f"{spline.difforder}"),
    ]
    flat = "coefficients flat; " if data.names else ""
    notes = [
        "zeta is the baseline's chance of the event by t_cens, and tau the roughness penalty.",
        f"Priors: {flat}zeta uniform; tau gamma (shape {TAU_SHAPE:g}, rate {spline.tau_rate:g}).",
    ]
    if late := data.weights[(data.upper > spline.t_cens) & (data.upper < np.inf)].sum():
        notes.append(
            f"Counted as right-censored, for ending after t_cens: {counted(late, 'event')}."
        )
    return Report("Bayesian P-spline model", facts, notes)
