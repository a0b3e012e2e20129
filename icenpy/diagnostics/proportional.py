"""The function `cox_zph`."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from icenpy._typing import Array
from icenpy.diagnostics.time_trend import Derivatives, trend_derivatives
from icenpy.errors import IcenpyError, listing, quiet, warn
from icenpy.inference.sandwich import sandwich_influence
from icenpy.r_names import explains_r_arguments
from icenpy.results.base import Result
from icenpy.results.residuals import require_plain_times

# A trend with less than this share of its information left by the model's own parameters has none.
_LEAST_INFORMATION = 1e-8


@explains_r_arguments
@quiet
def cox_zph(fit: Any) -> pd.DataFrame:
    """Test proportional hazards, for each term and for all together.

    This is the score test for adding x g(t) to the log hazard, where g(t) is the fitted
    probability of the event by time t, averaged over the subjects. It does for interval-censored
    times what R's ``cox.zph`` does with Schoenfeld residuals.

    A small p-value says that the term's hazard ratio changes with time. To model that, add
    ``tt(x)`` to the formula of `ic_sp`, as in ``ic_sp("cbind(l, u) ~ x + tt(x)", data, tt=lambda
    x, t: x * np.log(t))``. For a factor whose effect is not wanted, ``strata(x)`` serves too.

    Parameters
    ----------
    fit : result of `ic_sp` or `ic_par`
        With ``model="ph"``. With ``cluster()`` or ``robust=True`` the test is robust too.

    Returns
    -------
    DataFrame
        A row for each term, and ``GLOBAL``: ``df``, the chi-squared ``statistic``, and ``pvalue``.
        If a p-value is below 0.05, the heading over the columns points to ``tt()``.

    Examples
    --------
    >>> import icenpy as ic
    >>> fit = ic.ic_sp("cbind(L, R) ~ group", ic.load_dataset("cosmesis"))
    >>> ic.cox_zph(fit).loc["GLOBAL"].round(3).to_dict()
    {'df': 1.0, 'statistic': 3.098, 'pvalue': 0.078}
    """
    _require_proportional(fit)
    data = fit._data
    trend, scale = trend_derivatives(fit)
    score = data.weights @ trend.score / scale
    information = trend.information / np.outer(scale, scale)
    variance = _robust_variance(fit, trend)
    variance = information if variance is None else variance / np.outer(scale, scale)

    terms = {**data.term_columns, "GLOBAL": range(len(data.names))}
    tests = [_score_test(score, information, variance, list(own)) for own in terms.values()]
    table = pd.DataFrame(tests, pd.Index(list(terms)), ["df", "statistic"])
    table["pvalue"] = special.chdtrc(table["df"], table["statistic"])
    if (untested := table["statistic"].isna()).any():
        warn(
            f"The data cannot show whether the effect of {listing(table.index[untested])} changes "
            "with time: there are too few inspection times, events or clusters."
        )
    changing = (table["pvalue"] < 0.05).any()
    return table.rename_axis(columns="If p is small, add tt(x) in ic_sp" if changing else None)


def _require_proportional(fit: Any) -> None:
    name = fit._data.fitter if isinstance(fit, Result) else type(fit).__name__
    if name not in ("ic_sp", "ic_par"):
        raise IcenpyError(f'cox_zph needs a result of ic_sp or ic_par with model="ph"; got {name}.')
    data = fit._data
    if fit.model != "ph":
        raise IcenpyError(
            f"cox_zph tests proportional hazards, and this fit has model={fit.model!r}. Fit it "
            'with model="ph", or check it with plot_fit.'
        )
    if not data.names:
        raise IcenpyError("The model has no covariates, so there is no hazard ratio to test.")
    if data.tt_columns:
        raise IcenpyError(
            "With tt() the hazards are not proportional: its coefficient is itself the test. "
            "Call cox_zph on the model without it."
        )
    if data.frailties:
        raise IcenpyError(
            "cox_zph does not support frailty(). Test the model with cluster() in its place."
        )
    if data.extra_names:
        options = " and ".join(f"{option}=" for option in data.extra_names)
        raise IcenpyError(
            f"With {options} the hazards are not proportional. Check this fit with plot_fit."
        )
    require_plain_times(data, "cox_zph", "Test the covariate in shape= instead.")
    if not fit.converged:
        raise IcenpyError("The fit did not converge, so there is no estimate to test at.")


def _robust_variance(fit: Any, trend: Derivatives) -> Array | None:
    """The variance of the total score from its own spread, if the fit's errors are robust."""
    sample = fit._data.observations
    if sample.cluster is None and "cluster" in fit.cov_type:
        warn(
            "cox_zph takes the rows as independent, whatever ir_clustBoot was given. "
            "To allow for the clusters, put cluster() in the formula."
        )
    if sample.cluster is None and "sandwich" not in fit.cov_type:
        return None
    weighted = sample.weights[:, None] * trend.score
    totals = sandwich_influence(np.eye(weighted.shape[1]), weighted, sample.cluster)
    return totals.T @ totals


def _score_test(
    score: Array, information: Array, variance: Array, columns: list[int]
) -> tuple[int, float]:
    """The degrees of freedom and U' V^-1 U, in the directions that the data can tell apart."""
    own = np.ix_(columns, columns)
    shares, directions = np.linalg.eigh(information[own])
    directions = directions[:, shares > _LEAST_INFORMATION]
    rank = directions.shape[1]
    variance = directions.T @ variance[own] @ directions
    if rank == 0 or np.linalg.matrix_rank(variance) < rank:
        return rank, np.nan
    total = directions.T @ score[columns]
    return rank, float(total @ np.linalg.solve(variance, total))
