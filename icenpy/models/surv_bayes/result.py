"""What a Bayesian Cox fit with frailties adds to the shared result."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from icenpy._typing import Array, Data, Seed
from icenpy.arguments import check_between
from icenpy.errors import ConvergenceWarning, quiet
from icenpy.formula import ModelData, Rows
from icenpy.models.surv_bayes.clusters import Clusters, in_parts
from icenpy.models.surv_bayes.curves import FrailtyCurves
from icenpy.models.surv_bayes.model import Model
from icenpy.models.surv_bayes.priors import Spec, describe
from icenpy.models.surv_bayes.solver import Draws
from icenpy.numerics.mcmc.controls import bayesControls
from icenpy.numerics.mcmc.diagnostics import diagnose
from icenpy.results.base import RATIOS, Facts
from icenpy.results.bayesian import _MIXED, BayesianResult, Posterior
from icenpy.results.curves import summarise_draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DIVERGED = 0.005
_DISTRIBUTIONS = {"gamma": "gamma", "lognormal": "log-normal"}


def variance_names(data: ModelData) -> list[str]:
    """The columns of `samples` for the frailty terms."""
    return [f"frailty_var[{frailty.grouping.name}]" for frailty in data.frailties]


def _saying_whose(method: Callable[..., pd.DataFrame]) -> Any:
    """``method``, whose first argument is newdata, with a heading that names the frailties."""

    @functools.wraps(method)
    def wrapper(self: "FrailtyResult", newdata: Data = None, *args: Any, **kwargs: Any) -> Any:
        return self._headed(method(self, newdata, *args, **kwargs), self._rows(newdata))

    return wrapper


class FrailtyResult(Clusters, BayesianResult):
    """The result of `surv_bayes`.

    A curve has the frailty of the cluster that ``newdata`` names, and frailty 1 if ``newdata``
    lacks that column. The curves of `averaged` are averaged over the frailties instead. The heading
    of each table, and each legend, says which. The linear predictor leaves the frailties out.

    Attributes
    ----------
    degree : int
        The degree of the log baseline hazard's splines.
    knots : ndarray
        Their knots, from 0 to the last time that the fit describes.
    priors : dict
        The family and the parameters of each prior, defaults included.
    """

    _title = "Bayesian Cox model"
    _curves: FrailtyCurves

    def __init__(
        self,
        data: ModelData,
        model: Model,
        draws: Draws,
        controls: bayesControls,
        priors: Mapping[str, Spec],
    ) -> None:
        self.degree, self.knots = model.baseline.degree, model.baseline.knots.copy()
        self.priors, self._first_at_means = dict(priors), model.priors.first.at_means
        self._log_frailties, self._diverged = draws.log_frailties, draws.diverged
        curves = FrailtyCurves(
            model.baseline,
            np.r_[data.x.mean(axis=0), data.offset.mean()],
            tuple(term.gamma for term in model.terms),
            draws.log_frailties,
            tuple(
                np.log(np.hstack([part.mean(axis=0) for part in in_parts(logs)]))
                for logs in draws.log_frailties
            ),
        )

        def chained(values: Array) -> Array:
            return values.reshape(controls.chains, controls.per_chain, *values.shape[1:])

        theta = np.c_[draws.coef, draws.splines, draws.variances[:, 1:], : len(draws.coef)]
        columns = dict(zip(["walk_var", *variance_names(data)], draws.variances.T, strict=True))
        extra = {name: chained(columns[name]) for name in [*variance_names(data), "walk_var"]}
        estimate = np.r_[theta[:, :-1].mean(axis=0), -1]
        posterior = Posterior(
            data.names, chained(draws.coef), chained(theta), extra, estimate, RATIOS["ph"]
        )
        super().__init__(data, curves, posterior, controls)
        some = np.unique(np.linspace(0, draws.splines.shape[1] - 1, 5).astype(int))
        if self.converged and diagnose(chained(draws.splines[:, some])).short_of(*_MIXED).any():
            self._warn(
                "The chains have not mixed for the baseline hazard, so the curves are not to be "
                f"trusted. {self._mixing_advice([])}",
                ConvergenceWarning,
            )
        if draws.diverged > _MOST_DIVERGED:
            self._warn(
                f"{draws.diverged:.1%} of the sampler's paths diverged, so it may have missed part "
                "of the posterior. Raise acceptRate or burnIn in bayesControls, or use priors "
                "that rule out very large variances.",
                ConvergenceWarning,
            )

    def averaged(self, *terms: str) -> Self:
        """The same fit, with curves that are averaged over the frailties.

        Such a curve is that of a subject from a new cluster, or of the whole population with those
        covariates. Its hazards are not proportional: the frail have their events first.

        Parameters
        ----------
        *terms : str
            The variables of the frailty terms to average over; by default, all of them. Their
            columns in ``newdata`` are not used.

        Examples
        --------
        >>> import icenpy as ic
        >>> data = ic.sim_frailty(200, clusters=40, seed=1)
        >>> short = ic.bayesControls(samples=1000, chains=2, burnIn=200)
        >>> fit = ic.surv_bayes("cbind(l, u) ~ frailty(id)", data, controls=short, seed=1)
        >>> fit.survival(2).columns.name, fit.averaged().survival(2).columns.name
        ('q, id frailty 1', 'q, averaged over id frailty')
        """
        places = {self._term(name) for name in terms} or set(range(len(self._data.frailties)))
        view = copy.copy(self)
        view._curves = replace(self._curves, averaged=tuple(sorted(places)))
        return view

    @quiet
    def log_baseline_hazard(self, q: Any = None, ci_level: float = 0.95) -> pd.DataFrame:
        """The log hazard where the covariates are 0 and the frailties 1, with pointwise limits.

        Parameters
        ----------
        q : float or array_like, optional
            Times. The default is the knots.
        ci_level : float
            The level of the limits.

        Returns
        -------
        DataFrame
            A row per time, with the posterior ``mean``, ``median``, ``lower`` and ``upper`` limit.
        """
        level = check_between("ci_level", ci_level, 0, 1)
        rows, points = self._rows_and_points("hazard", self.knots if q is None else q, None)
        times = points.to_numpy()
        draws = self._curves.log_hazard(self._theta, rows, times[None, None])[:, 0]
        limits = np.where(times > self.knots[-1], np.nan, summarise_draws(draws, level))
        heading = f"log h(q), {100 * level:g}% limits"
        columns = pd.Index(["mean", "median", "lower", "upper"], name=heading)
        return pd.DataFrame(limits.T, points, columns)

    def plot_log_baseline_hazard(
        self, ci_level: float = 0.95, ax: "Axes | None" = None, **style: Any
    ) -> "Axes":
        """Plot the posterior mean of `log_baseline_hazard`, with its band.

        Parameters
        ----------
        ci_level : float
            The level of the band.
        ax : matplotlib Axes, optional
            Where to draw.
        **style
            Properties of matplotlib's lines, such as ``label``.

        Returns
        -------
        matplotlib Axes
        """
        from icenpy.results import plots

        times = self._plot_times(self._baseline_rows(), 0, self.knots[-1])
        mean, _, *band = self.log_baseline_hazard(times, ci_level).to_numpy().T[:, None]
        ax, _ = plots.draw_curves(ax, times, mean, np.array(band), [None], style)
        unit = self._data.time_unit
        ax.set(xlabel="Time" if unit is None else f"Time ({unit})", ylabel="Log baseline hazard")
        ax.margins(x=0)
        return ax

    survCIs = _saying_whose(BayesianResult.survCIs)
    sampleSurv = _saying_whose(BayesianResult.sampleSurv)

    @functools.wraps(BayesianResult.predict)
    def predict(self, newdata: Data = None, type: str = "response") -> pd.Series:
        values = super().predict(newdata, type)
        if type == "lp" or not self._data.frailties:
            return values
        rows = self._data.fitted if newdata is None else self._rows(newdata)
        return values.rename(f"{values.name}, {self._whose(rows)}")

    @functools.wraps(BayesianResult.plot)
    def plot(self, newdata: Data = None, *args: Any, **style: Any) -> "Axes":
        from icenpy.results.plots import subject_labels

        if self._data.frailties and "label" not in style:
            rows, spec = self._rows(newdata), self._data.spec
            used = (c for j, c in enumerate(spec.frailties) if j not in self._curves.averaged)
            columns = [*spec.columns, *spec.needs(node for c in used for node in c.variables)]
            labels, whose = subject_labels(rows, newdata, columns), self._whose(rows)
            style["label"] = [f"{label or 'Baseline'} ({whose})" for label in labels]
        return super().plot(newdata, *args, **style)

    def _whose(self, rows: Rows) -> str:
        """Which frailties the curves of ``rows`` have."""
        parts = []
        for term, frailty in enumerate(self._data.frailties):
            name = frailty.grouping.name
            if term in self._curves.averaged:
                parts.append(f"averaged over {name} frailty")
            elif (rows.frailties[term] < 0).any():
                parts.append(f"{name} frailty 1")
            else:
                parts.append(f"own {name} frailty")
        return ", ".join(parts)

    def _headed(self, table: pd.DataFrame, rows: Rows) -> pd.DataFrame:
        if not self._data.frailties:
            return table
        return table.rename_axis(columns=f"{table.columns.name}, {self._whose(rows)}")

    def _curve(self, fun: str, asked: Any, newdata: Data) -> pd.DataFrame:
        return self._headed(super()._curve(fun, asked, newdata), self._rows(newdata))

    def _event_times(
        self, rows: Rows, kind: str, samples: int, seed: Seed, censored: bool
    ) -> pd.DataFrame:
        return self._headed(super()._event_times(rows, kind, samples, seed, censored), rows)

    def _plot_times(self, rows: Rows, start: float, stop: float) -> Array:
        """Also both sides of each knot, so that steps are upright and short intervals show."""
        times = super()._plot_times(rows, start, stop)
        knots = self.knots[(self.knots > times[0]) & (self.knots < times[-1])]
        return np.unique(np.r_[times, knots, np.nextafter(knots, np.inf)])

    def _pointwise(self, draws: Array) -> Array:
        data, own = self._data, replace(self._curves, averaged=())
        return own.log_likelihood(self._theta[draws], data.fitted, data.lower, data.upper)

    def _mixing_advice(self, names: Sequence[str]) -> str:
        advice = super()._mixing_advice(names)
        if "walk_var" in names and self.priors["walk_var"][0] in ("invgamma", "lognormal"):
            advice += (
                " If the data say little of the hazard's shape, a vague prior lets walk_var drift "
                "to huge values: leave walk_var at its default prior."
            )
        if self.knots[-1] > 100 * self.knots[-2]:
            advice += (
                f" The last bound, {self.knots[-1]:g}, lies far beyond the events: if it stands "
                "for right censoring, write inf."
            )
        return advice

    def _facts(self) -> Facts:
        shape = "Cubic spline" if self.degree else "Steps"
        facts = [("Log hazard", shape), ("Intervals", f"{self.knots.size - 1}")]
        return facts + super()._facts()

    def _notes(self) -> list[str]:
        notes = []
        for name, frailty in zip(variance_names(self._data), self._data.frailties, strict=True):
            what = "variance" if frailty.dist == "gamma" else "logarithm's variance"
            notes.append(
                f"The {len(frailty.grouping.labels):,} clusters of {frailty.grouping.name} have a "
                f"{_DISTRIBUTIONS[frailty.dist]} frailty; {name} is its {what}."
            )
        if notes and self._data.names:
            notes.append("Hazard ratios compare subjects with the same frailties.")
        notes.append(
            "walk_var is the variance of the log baseline hazard's random walk, per unit of time. "
            f"Curves end at time {self.knots[-1]:.4g}."
        )
        where = {"first_log_hazard": " at the mean covariates" * self._first_at_means}
        stated = (f"{n}{where.get(n, '')}: {describe(spec)}" for n, spec in self.priors.items())
        notes.append(f"Priors. {'; '.join(stated)}.")
        if 0 < self._diverged <= _MOST_DIVERGED:
            notes.append(f"{self._diverged:.2%} of the sampler's paths diverged.")
        return notes + super()._notes()
