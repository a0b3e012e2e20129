"""The result of any fit: coefficients, summary and plot."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from icenpy._typing import Array, Data, Seed
from icenpy.arguments import check_between, check_choice, check_flag, make_rng
from icenpy.errors import ConvergenceWarning, IcenpyError, IcenpyWarning, counted, quiet, warn
from icenpy.formula import ModelData, Rows
from icenpy.results.curves import FUNCTIONS, Curves
from icenpy.results.predictions import Predictions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

RATIOS = {
    "ph": "hazard ratio",
    "po": "odds ratio of survival",
    "aft": "time ratio",
}
Facts = list[tuple[str, str]]


class NoLimitsError(IcenpyError):
    """The fit has no usable covariance, so its parameters cannot be drawn."""

    def __init__(self, reason: str = "The fit did not converge") -> None:
        super().__init__(
            f"{reason}, so the uncertainty of its parameters is unknown. survival and quantile do "
            'without it, as do ic_sample and imputeCens with "fixedParSample".'
        )


@dataclass(frozen=True)
class Coefficients:
    """The parameters that a fit reports."""

    names: Sequence[str]
    values: Array
    cov: Array
    ratio: str | None = None
    """What exp(coef) is, for the covariates; None if it means nothing."""


class Result(Predictions):
    """What every fit has.

    Attributes
    ----------
    formula : str
        The formula, as typed.
    nobs : int or float
        The number of observations: the sum of the weights.
    converged : bool
        False if the optimum was not reached or the chains did not mix. The summary says why.
    """

    _title: str

    def __init__(
        self,
        data: ModelData,
        curves: Curves,
        estimate: Array,
        coefficients: Coefficients,
        *,
        origin: Array | None = None,
    ) -> None:
        """``origin`` holds the baseline subject's covariates, if they are the means and not 0."""
        self._data, self._curves, self._estimate = data, curves, estimate
        self._coefficients, self._origin = coefficients, origin
        self._warnings = list(data.notes)
        self.formula = data.formula
        total = float(data.weights.sum())
        self.nobs: float = int(total) if total.is_integer() else total
        self.converged = True
        if repeated := {name for name in data.names if list(coefficients.names).count(name) > 1}:
            raise IcenpyError(
                f"The covariate {min(repeated)} has the name of another parameter of this model. "
                "Rename the column."
            )

    def _warn(self, message: str, category: type[IcenpyWarning] = IcenpyWarning) -> None:
        """Warn now, and again in the summary. A `ConvergenceWarning` clears `converged`."""
        self._warnings.append(message)
        self.converged &= category is not ConvergenceWarning
        warn(message, category)

    @property
    def params(self) -> pd.Series:
        """The estimates, or the posterior means."""
        return self._labelled(self._coefficients.values)

    def coef(self) -> pd.Series:
        """`params`, under R's name."""
        return self.params

    @property
    def bse(self) -> pd.Series:
        """The standard errors, or the posterior standard deviations."""
        return self._labelled(np.sqrt(np.diag(self._coefficients.cov)))

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`."""
        names = self.params.index
        return pd.DataFrame(self._coefficients.cov, names, names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Limits for `params` at level ``1 - alpha``, in columns 0 and 1 as in statsmodels."""
        if (alpha := check_between("alpha", alpha, 0, 1)) > 0.5:
            warn(
                f"alpha={alpha:g} gives {100 * (1 - alpha):g}% limits. For {100 * alpha:g}% "
                f"limits, give alpha={1 - alpha:g}."
            )
        return pd.DataFrame(self._parameter_limits(alpha), self.params.index)

    @quiet
    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficient table, a row per parameter, with limits at level ``1 - alpha``.

        ``exp(coef)`` and its limits are given for the covariates, where they are ratios.

        Examples
        --------
        >>> import icenpy as ic
        >>> fit = ic.ic_par("cbind(l, u) ~ grp", ic.load_dataset("mice"))
        >>> fit.tidy().loc["grpge", ["exp(coef)", "exp(lower)", "exp(upper)"]].round(2).tolist()
        [2.19, 1.14, 4.24]
        """
        limits = self.conf_int(alpha)
        table = pd.DataFrame({"coef": self.params, "se": self.bse, **self._test_columns()})
        table["lower"], table["upper"] = limits[0], limits[1]
        if self._coefficients.ratio is not None:
            covariate = table.index.isin(self._data.names)
            for column in ("coef", "lower", "upper"):
                table[f"exp({column})"] = np.exp(table[column]).where(covariate)
        return table

    @quiet
    def summary(self, alpha: float = 0.05) -> "Summary":
        """The fit as a statsmodels ``Summary``: print it, or use ``as_html`` or ``as_latex``."""
        from icenpy.results import summary

        data, table = self._data, self.tidy(alpha)
        notes = [*summary.describe_design(data, self._coefficients.ratio), *self._notes()]
        tables = summary.coefficient_tables(table, alpha, self._coefficients.ratio)
        return summary.build(
            self._title,
            self.formula,
            [*self._facts(), ("Converged", "yes" if self.converged else "NO")],
            summary.describe_rows(data),
            [*tables, *self._limit_tables(alpha), *self._tables()],
            [*notes, *(f"Warning: {message}" for message in self._warnings)],
        )

    @quiet
    def plot(
        self,
        newdata: Data = None,
        fun: str = "surv",
        cis: bool = True,
        ci_level: float = 0.9,
        ax: "Axes | None" = None,
        *,
        xlim: tuple[float, float] | None = None,
        seed: Seed = 0,
        **style: Any,
    ) -> "Axes":
        """Plot each subject's curve, with a band of pointwise limits.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The subjects' covariates. The default is the baseline. The legend shows the index if
            it is text, and otherwise the covariates.
        fun : {"surv", "cdf", "cumhaz", "hazard", "density"}
            The curve to draw.
        cis : bool
            Whether to shade the limits.
        ci_level : float
            Their level.
        ax : matplotlib Axes, optional
            Where to draw. Passing the axes of another plot does what R's ``lines`` does.
        xlim : (float, float), optional
            The times to cover. The default is the range of the data.
        seed : int or Generator
            For the draws behind the band; by default the same figure comes out every time.
        **style
            Properties of matplotlib's lines. ``color``, ``linestyle`` and ``label`` may be lists
            with one entry per subject.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import icenpy as ic
        >>> fit = ic.ic_par("cbind(l, u) ~ grp", ic.load_dataset("mice"))
        >>> ax = fit.plot({"grp": ["ce", "ge"]}, label=["Conventional", "Germ-free"])
        >>> ax.get_ylabel()
        'Survival probability'
        """
        from icenpy.results import plots

        check_choice("fun", fun, FUNCTIONS)
        level, rng = check_between("ci_level", ci_level, 0, 1), make_rng(seed)
        rows = self._rows(newdata)
        if rows.missing.any():
            raise plots.missing_rows_error(rows)
        times = self._plot_times(rows, *plots.time_range(self._data, xlim))
        lines, band = self._plot_lines(fun, rows, times), None
        if check_flag("cis", cis):
            try:
                band = self._plot_band(fun, rows, times, level, rng)
            except NoLimitsError as error:
                warn(f"The plot has no band. {error}")
        labels = plots.subject_labels(rows, newdata, self._data.spec.columns)
        labels = plots.apart_from(ax, labels, self._data.fitter)
        ax, colors = plots.draw_curves(ax, times, lines, band, labels, style)
        self._decorate(ax, fun, rows, colors)
        plots.label_axes(ax, fun, self._data.time_unit)
        return ax

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        head = f"<{self._title}: {self.formula}, {counted(self.nobs, 'observation')}{state}>"
        return f"{head}\n{self.params.to_string()}" if len(self.params) else head

    @abstractmethod
    def _parameter_limits(self, alpha: float) -> Array:
        """Lower and upper limits (P, 2)."""

    def _test_columns(self) -> dict[str, pd.Series]:
        """What the coefficient table shows after the estimate and its error."""
        return {}

    def _facts(self) -> Facts:
        """What the head of the summary says about the model and the fit."""
        return []

    def _limit_tables(self, alpha: float) -> list[pd.DataFrame]:
        """Tables for the summary that have limits, headed by `summary.limit_headings`."""
        return []

    def _tables(self) -> list[pd.DataFrame]:
        """Further tables for the summary; the name of a table's index heads its first column."""
        return []

    def _notes(self) -> list[str]:
        """The sentences under the summary."""
        if not self._data.names:
            return []
        where = "all 0" if self._origin is None else "at their means (center=True)"
        return [f"The baseline is a subject whose covariates are {where}."]

    def _plot_times(self, rows: Rows, start: float, stop: float) -> Array:
        """The times at which curves are drawn."""
        return np.linspace(start, min(stop, max(start, self._curves.horizon(rows).max())), 201)

    def _plot_lines(self, fun: str, rows: Rows, times: Array) -> Array:
        """The curves (m, k)."""
        return self._fitted(fun, rows, times)

    def _plot_band(
        self, fun: str, rows: Rows, times: Array, level: float, rng: np.random.Generator
    ) -> Array:
        """The lower and upper edges (2, m, k) of the bands."""
        return self._limits(fun, rows, times, level, 2000, rng)[2:]

    def _decorate(self, ax: "Axes", fun: str, rows: Rows, colors: list[Any]) -> None:
        """Add to the plot what only this model has."""

    def _baseline_rows(self) -> Rows:
        data, grouping = self._data, self._data.strata or self._data.group
        grouped = grouping is not None and grouping.variables.shape[1] > 0
        labels = list(grouping.labels) if grouping is not None and grouped else ["baseline"]
        count, origin = len(labels), 0.0 if self._origin is None else self._origin
        return Rows(
            x=np.zeros((count, len(data.names))) + origin,
            offset=np.zeros(count),
            missing=np.zeros(count, dtype=bool),
            index=pd.Index(
                labels, name=grouping.name if grouping is not None and grouped else None
            ),
            extra={key: np.zeros((count, x.shape[1])) for key, x in data.extra.items()},
            strata=None if data.strata is None else np.arange(count),
            group=None if data.group is None else np.arange(count),
            frailties=tuple(np.full(count, -1) for _ in data.frailties),
        )

    def _linear_predictor(self, rows: Rows) -> Array:
        x = rows.x if self._origin is None else rows.x - self._origin
        return x @ self.params[list(self._data.names)].to_numpy() + rows.offset

    def _labelled(self, values: Array) -> pd.Series:
        return pd.Series(values, pd.Index(self._coefficients.names), dtype=float, copy=True)
