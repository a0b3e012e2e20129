"""Curves, limits and draws for any fit. A model fills in the private members."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from icenpy._typing import Array, Data, Seed
from icenpy.arguments import check_between, check_choice, check_count, make_rng
from icenpy.errors import listing, quiet, warn
from icenpy.formula import ModelData, Rows, durations_in_days
from icenpy.results.curves import (
    FUNCTIONS,
    Curves,
    by_subject,
    evaluate,
    event_times,
    summarise_draws,
)
from icenpy.results.points import asked_for, check_points

_SAMPLE_TYPES = ("fullSample", "fixedParSample")


class Predictions(ABC):
    """The curves, limits and draws that every fit has."""

    _data: ModelData
    _curves: Curves
    _estimate: Array
    """The parameters (P,) of the fitted curve, as `_curves` takes them."""

    @abstractmethod
    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draws (count, P) from the sampling or posterior distribution of `_estimate`."""

    @abstractmethod
    def _baseline_rows(self) -> Rows:
        """The subjects that ``newdata=None`` stands for."""

    @abstractmethod
    def _linear_predictor(self, rows: Rows) -> Array:
        """The linear predictor (m,), which is 0 for the baseline."""

    def _fitted(self, fun: str, rows: Rows, points: Array) -> Array:
        """The point estimate (m, k) of a curve or of quantiles."""
        return self._values(fun, self._estimate[None], rows, points)[0]

    def _limits(
        self,
        fun: str,
        rows: Rows,
        points: Array,
        level: float,
        count: int,
        rng: np.random.Generator,
    ) -> Array:
        """Mean, median, lower and upper limit (4, m, k). Override where draws are not valid."""
        theta = self._draw(count, rng)

        def limits(some: Rows) -> Array:
            return summarise_draws(evaluate(self._curves, fun, theta, some, points), level)

        return by_subject(limits, rows, (4, points.size), count * points.size)

    def survival(self, q: Any, newdata: Data = None) -> pd.DataFrame:
        """The survival function S(q) = P(T > q).

        Parameters
        ----------
        q : float or array_like
            Times.
        newdata : DataFrame or dict, optional
            The subjects' covariates. The default is the baseline.

        Returns
        -------
        DataFrame
            A row per subject, with the index of ``newdata``, and a column per time.

        Examples
        --------
        >>> import icenpy as ic
        >>> fit = ic.ic_par("cbind(l, u) ~ grp", ic.load_dataset("mice"))
        >>> fit.survival([365, 730], {"grp": ["ce", "ge"]}).round(3)
        q  365.0  730.0
        0  0.888  0.615
        1  0.770  0.344
        """
        return self._curve("surv", q, newdata)

    def cumhaz(self, q: Any, newdata: Data = None) -> pd.DataFrame:
        """The cumulative hazard -log S(q), laid out as `survival`."""
        return self._curve("cumhaz", q, newdata)

    def hazard(self, q: Any, newdata: Data = None) -> pd.DataFrame:
        """The hazard at times ``q``, laid out as `survival`. Only smooth curves have one."""
        return self._curve("hazard", q, newdata)

    def density(self, q: Any, newdata: Data = None) -> pd.DataFrame:
        """The density at times ``q``, laid out as `survival`. Only smooth curves have one."""
        return self._curve("density", q, newdata)

    def quantile(self, p: Any, newdata: Data = None) -> pd.DataFrame:
        """The times by which shares ``p`` have had the event, laid out as `survival`.

        A quantile beyond the times that the model describes is ``inf``.
        """
        return self._curve("quantile", p, newdata)

    def getFitEsts(self, newdata: Data = None, p: Any = None, q: Any = None) -> pd.DataFrame:
        """Quantiles for ``p``, or the distribution function F(q) for ``q``.

        With neither, the median. The result is laid out as `survival`.

        Examples
        --------
        >>> import icenpy as ic
        >>> fit = ic.ic_par("cbind(l, u) ~ grp", ic.load_dataset("mice"))
        >>> fit.getFitEsts({"grp": ["ge"]}, p=[0.25, 0.5]).round().to_numpy()
        array([[382., 590.]])
        """
        return self._curve(*asked_for(p, q, "cdf", 0.5), newdata)

    @quiet
    def predict(self, newdata: Data = None, type: str = "response") -> pd.Series:
        """Each subject's median time, or linear predictor.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The subjects' covariates. The default is the fitted rows.
        type : {"response", "lp"}
            The median time given the covariates, whatever the subject's own interval; or the
            linear predictor, with any offset, which is 0 for the baseline.

        Examples
        --------
        >>> import icenpy as ic
        >>> fit = ic.ic_par("cbind(l, u) ~ grp", ic.load_dataset("mice"))
        >>> fit.predict({"grp": ["ce", "ge"]}).round().tolist()
        [869.0, 590.0]
        """
        check_choice("type", type, ("response", "lp"))
        rows = self._data.fitted if newdata is None else self._rows(newdata)
        if type == "lp":
            values = np.where(rows.missing, np.nan, self._linear_predictor(rows))
            return pd.Series(values, index=rows.index, name="lp")
        medians = self._fitted("quantile", rows, np.array([0.5]))
        return pd.Series(medians[:, 0], index=rows.index, name="median")

    @quiet
    def survCIs(
        self,
        newdata: Data = None,
        p: Any = None,
        q: Any = None,
        ci_level: float = 0.95,
        MC_samps: int = 4000,
        *,
        fun: str = "cdf",
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Pointwise confidence or credible limits for quantiles, or for the curve.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The subjects' covariates. The default is the baseline.
        p, q : float or array_like, optional
            Probabilities at which to give quantiles, or times at which to give ``fun``. The
            default is ``p`` from 0.05 to 0.95 by 0.1.
        ci_level : float
            The level of the limits.
        MC_samps : int
            The number of draws of the parameters.
        fun : {"cdf", "surv", "cumhaz", "hazard", "density"}
            What is given at ``q``. The default is F(q) = 1 - S(q), as in icenReg.
        seed : int or Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        DataFrame
            Columns ``row`` (the index of ``newdata``), ``p`` or ``q``, and the ``mean``,
            ``median``, ``lower`` and ``upper`` limit of the draws. The heading of the columns
            names the quantity.

        Examples
        --------
        >>> import icenpy as ic
        >>> fit = ic.ic_par("cbind(l, u) ~ grp", ic.load_dataset("mice"))
        >>> fit.survCIs({"grp": ["ce", "ge"]}, q=730, seed=1).round(1)
        F(q), 95% limits  row      q  mean  median  lower  upper
        0                   0  730.0   0.4     0.4    0.3    0.6
        1                   1  730.0   0.7     0.7    0.5    0.8
        """
        check_choice("fun", fun, FUNCTIONS)
        level, count = (
            check_between("ci_level", ci_level, 0, 1),
            check_count("MC_samps", MC_samps, 2),
        )
        fun, asked = asked_for(p, q, fun, np.arange(5, 100, 10) / 100)
        rows, points = self._rows_and_points(fun, asked, newdata)
        limits = self._limits(fun, rows, points.to_numpy(), level, count, make_rng(seed))
        table = pd.DataFrame(
            {
                "row": rows.index.to_flat_index().repeat(len(points)),
                points.name: np.tile(points, len(rows.index)),
                **dict(
                    zip(("mean", "median", "lower", "upper"), limits.reshape(4, -1), strict=True)
                ),
            }
        )
        quantity = FUNCTIONS.get(fun, "Q(p)")
        return table.rename_axis(columns=f"{quantity}, {100 * level:g}% limits")

    @quiet
    def sampleSurv(
        self,
        newdata: Data = None,
        p: Any = None,
        q: Any = None,
        samples: int = 100,
        *,
        fun: str = "cdf",
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Draws of the quantiles at ``p``, or of F(q), that reflect the parameters' uncertainty.

        The arguments are those of `survCIs`; with neither ``p`` nor ``q``, the median is drawn.

        Returns
        -------
        DataFrame
            A column per point and a row per subject and draw, so that ``.loc[label]`` is
            icenReg's matrix for one subject. A draw uses the same parameters for all subjects.

        Examples
        --------
        >>> import icenpy as ic
        >>> fit = ic.ic_par("cbind(l, u) ~ grp", ic.load_dataset("mice"))
        >>> fit.sampleSurv({"grp": ["ce", "ge"]}, q=[365, 730], seed=1).loc[1].shape
        (100, 2)
        """
        fun, asked = asked_for(p, q, check_choice("fun", fun, FUNCTIONS), 0.5)
        rows, points = self._rows_and_points(fun, asked, newdata)
        theta = self._draw(check_count("samples", samples), make_rng(seed))
        draws = self._values(fun, theta, rows, points.to_numpy())
        labels = [rows.index.to_flat_index(), range(len(theta))]
        index = pd.MultiIndex.from_product(labels, names=["row", "draw"])
        return pd.DataFrame(draws.swapaxes(0, 1).reshape(-1, len(points)), index, points)

    @quiet
    def ic_sample(
        self,
        newdata: Data = None,
        sampleType: str = "fullSample",
        samples: int = 5,
        *,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Draw event times given the covariates.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The subjects' covariates. The default is the baseline.
        sampleType : {"fullSample", "fixedParSample"}
            Whether each column has its own draw of the parameters, or all use the estimate.
        samples : int
            The number of draws.
        seed : int or Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        DataFrame
            A row per subject and a column per draw. A draw beyond the times that the model
            describes is ``inf``.

        Examples
        --------
        >>> import icenpy as ic
        >>> fit = ic.ic_par("cbind(l, u) ~ grp", ic.load_dataset("mice"))
        >>> fit.ic_sample({"grp": ["ce", "ge"]}, samples=10, seed=1).shape
        (2, 10)
        """
        check_choice("sampleType", sampleType, _SAMPLE_TYPES)
        return self._event_times(self._rows(newdata), sampleType, samples, seed, censored=False)

    @quiet
    def imputeCens(
        self,
        newdata: Data = None,
        imputeType: str = "fullSample",
        samples: int = 5,
        *,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Draw event times given the covariates and each subject's own interval.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The subjects' covariates and bounds. The default is the fitted rows.
        imputeType : {"fullSample", "fixedParSample", "median"}
            Whether each column has its own draw of the parameters, as multiple imputation needs,
            or all use the estimate. ``"median"`` gives one column: the median within the interval.
        samples : int
            The number of draws.
        seed : int or Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        DataFrame
            A row per subject and a column per draw. An exact time stays as it is. A draw beyond
            the times that the model describes is ``inf``.

        Examples
        --------
        >>> import icenpy as ic
        >>> fit = ic.ic_par("cbind(l, u) ~ grp", ic.load_dataset("mice"))
        >>> fit.imputeCens({"grp": ["ce"], "l": [365], "u": [730]}, "median").round()
        draw  median
        0      562.0
        """
        check_choice("imputeType", imputeType, (*_SAMPLE_TYPES, "median"))
        rows = self._data.fitted if newdata is None else self._rows(newdata, response=True)
        times = self._event_times(rows, imputeType, samples, seed, censored=True)
        if (lost := times.isna().any(axis=1).to_numpy() & ~rows.missing).any():
            warn(
                "The fitted curve has no mass in the intervals of rows "
                f"{listing(rows.index[lost])}, so their imputations are missing. "
                "A smooth model such as ic_par can impute them."
            )
        return times

    def _rows(self, newdata: Data, response: bool = False) -> Rows:
        if newdata is None:
            return self._baseline_rows()
        return self._data.spec.build(newdata, response=response)

    def _rows_and_points(self, fun: str, asked: Any, newdata: Data) -> tuple[Rows, pd.Index]:
        if fun != "quantile":
            asked = durations_in_days(asked, "q", self._data.time_unit)
        rows, points = self._rows(newdata), check_points(fun, asked)
        if fun != "quantile":
            horizon = self._curves.horizon(rows.take(np.flatnonzero(~rows.missing)))
            if (passed := horizon[horizon < points.max()]).size:
                ends = listing(f"{end:g}" for end in np.unique(passed))
                warn(f"The fit does not describe times past {ends}, so the curve is missing there.")
        return rows, points

    def _values(self, fun: str, theta: Array, rows: Rows, points: Array) -> Array:
        def values(some: Rows) -> Array:
            return evaluate(self._curves, fun, theta, some, points)

        return by_subject(values, rows, (len(theta), points.size))

    @quiet
    def _curve(self, fun: str, asked: Any, newdata: Data) -> pd.DataFrame:
        rows, points = self._rows_and_points(fun, asked, newdata)
        return pd.DataFrame(self._fitted(fun, rows, points.to_numpy()), rows.index, points)

    def _event_times(
        self, rows: Rows, kind: str, samples: int, seed: Seed, censored: bool
    ) -> pd.DataFrame:
        count, rng = check_count("samples", samples), make_rng(seed)
        columns = pd.Index(["median"] if kind == "median" else range(count), name="draw")
        theta = self._draw(count, rng) if kind == "fullSample" else self._estimate[None]

        def times(some: Rows) -> Array:
            shape = (len(some.index), len(columns))
            shares = np.full(shape, 0.5) if kind == "median" else rng.random(shape)
            bounds = None
            if censored and some.lower is not None and some.upper is not None:
                bounds = some.lower, some.upper
            return event_times(self._curves, theta, some, shares.T, bounds)[:, :, None]

        return pd.DataFrame(
            by_subject(times, rows, (len(columns), 1))[..., 0].T, rows.index, columns
        )
