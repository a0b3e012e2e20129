"""The function `ir_clustBoot`."""

from typing import Any, TypeVar

import pandas as pd

from icenpy._typing import Array, Seed
from icenpy.arguments import check_count, check_flag, make_rng
from icenpy.errors import IcenpyError, quiet
from icenpy.formula import ModelData
from icenpy.formula.frames import as_series, refuse_rows
from icenpy.models.bootstrap.resample import bootstrap
from icenpy.models.ic_par.result import ParametricResult
from icenpy.models.ic_sp.result import SemiparametricResult
from icenpy.parallel import resolve_jobs

_Fit = TypeVar("_Fit", ParametricResult, SemiparametricResult)
_FEW_CLUSTERS = 10


@quiet
def ir_clustBoot(
    fit: _Fit,
    ID: Any,
    bs_samples: int = 1000,
    *,
    n_jobs: int | None = None,
    seed: Seed = None,
    progress: bool = True,
) -> _Fit:
    """Give a fit the covariance of a cluster bootstrap, for rows that are not independent.

    As in icenReg, the fit is changed in place: its errors, limits and draws all follow.

    Parameters
    ----------
    fit : result of `ic_par` or `ic_sp`
        The fit to update.
    ID : array_like
        The cluster of each row of the data that was fitted.
    bs_samples : int
        The number of resamples.
    n_jobs : int, optional
        The number of workers, as in joblib.
    seed : int or Generator, optional
        Makes the resamples repeatable.
    progress : bool
        Whether a long bootstrap shows a progress bar.

    Returns
    -------
    The same fit, with each resample's estimates in ``bs_params`` and the number that failed in
    ``bs_failed``.

    Examples
    --------
    >>> import icenpy as ic
    >>> simulated = ic.simIC_cluster(nIDs=30, nPerID=4, seed=1)
    >>> fit = ic.ic_par("cbind(l, u) ~ x1 + x2", simulated)
    >>> ic.ir_clustBoot(fit, simulated["ID"], bs_samples=50, seed=1).cov_type
    'cluster bootstrap (50)'
    """
    if not isinstance(fit, ParametricResult | SemiparametricResult):
        raise IcenpyError(f"fit must be a result of ic_par or ic_sp; got {type(fit).__name__}.")
    if not fit.converged:
        raise IcenpyError("The fit did not converge, so there is no estimate to bootstrap.")
    count, jobs = check_count("bs_samples", bs_samples, 2), resolve_jobs(n_jobs)
    codes = _cluster_codes(ID, fit._data)
    if (clusters := codes.max() + 1) == 1:
        raise IcenpyError("ID has one cluster; the bootstrap needs many.")
    bootstrap(fit, codes, count, make_rng(seed), jobs, check_flag("progress", progress))
    if clusters < _FEW_CLUSTERS:
        fit._warn(
            f"With only {clusters} clusters, the standard errors from bootstrap resamples are "
            "unreliable and usually too small."
        )
    return fit


def _cluster_codes(ID: Any, data: ModelData) -> Array:
    if isinstance(ID, str):
        raise IcenpyError(f"ID must hold the clusters themselves, as in data[{ID!r}].")
    labels = as_series(ID, "ID")
    if len(labels) != data.n_input:
        raise IcenpyError(
            f"ID has {len(labels):,} values, but the data had {data.n_input:,} rows. "
            "Give one value a row, dropped rows included."
        )
    labels = labels.iloc[data.positions]
    if isinstance(ID, pd.Series) and not labels.index.equals(data.index):
        raise IcenpyError(
            "The index of ID differs from the data's, so it is not clear which row has which "
            "cluster. Pass .to_numpy() to go by position."
        )
    refuse_rows(data.index, labels.isna().to_numpy(), "ID is missing", "Give every row a cluster.")
    return pd.factorize(labels)[0]
