"""The function `ic_np`."""

from typing import Any

import numpy as np
import pandas as pd

from icenpy._typing import Array, Data
from icenpy.arguments import check_between, check_choice, check_closed, check_count
from icenpy.errors import IcenpyError
from icenpy.formula import ModelData, as_frame, build_model_data
from icenpy.models.ic_np.result import NonparametricResult, in_group, nonparametric_result
from icenpy.numerics.turnbull.cells import Cells, find_cells, members
from icenpy.numerics.turnbull.npmle import METHODS, TOLERANCE, fit_npmle, unsurvived
from icenpy.results import diagnoses
from icenpy.results.calls import fitting_function


@fitting_function
def ic_np(
    formula: Any = None,
    data: Data = None,
    maxIter: int | None = None,
    tol: float = TOLERANCE,
    B: Any = (0, 1),
    weights: Any = None,
    *,
    entry: Any = None,
    method: str = "auto",
) -> NonparametricResult:
    """Estimate survival curves from interval-censored times, assuming no shape (Turnbull 1976).

    The estimate maximises the product over rows of S(l) - S(u). With only exact and
    right-censored times it is the Kaplan-Meier curve.

    Parameters
    ----------
    formula : str
        ``"cbind(l, u) ~ 1"`` for one curve, or ``"cbind(l, u) ~ grp + sex"`` for a curve for each
        combination of groups. As in icenReg, a table of two columns of bounds needs no formula.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns.
    maxIter : int, optional
        The most iterations: by default 1,000 for ``"auto"`` and 100,000 for the other methods.
    tol : float
        The largest ``optimality_gap`` that counts as converged.
    B : pair of 0 or 1
        Whether an interval holds its lower and its upper bound. Equal bounds are an exact time.
    weights : str or array_like, optional
        Frequencies, or the name of their column: a weight of 2 is the row twice.
    entry : str or array_like, optional
        Left truncation: the times at which the subjects came under observation.
    method : {"auto", "emicm", "icm", "turnbull"}
        All reach the same curve. ``"auto"`` alternates the iterative convex minorant (ICM) with
        Newton steps, and is the fastest; ``"turnbull"`` is the EM algorithm, and the slowest.

    Returns
    -------
    NonparametricResult

    Examples
    --------
    >>> import icenpy as ic
    >>> fit = ic.ic_np("cbind(L, R) ~ group", ic.load_dataset("cosmesis"))
    >>> fit.survival([12, 24, 36]).round(2)
    q      12.0  24.0  36.0
    group
    RCT    0.84  0.44  0.11
    RT     0.76  0.76  0.59
    """
    closed, tol = check_closed(B), check_between("tol", tol, 0, 1)
    check_choice("method", method, METHODS)
    most = None if maxIter is None else check_count("maxIter", maxIter)
    if not isinstance(formula, str) and (formula is None or data is None):
        formula, data = "cbind(l, u) ~ 1", _two_columns(data if formula is None else formula)
    model_data = build_model_data(
        formula, data, fitter="ic_np", weights=weights, entry=entry, positive=False, groups=True
    )
    diagnoses.require_events(model_data)
    group, fits = model_data.group, []
    parts = members(None if group is None else group.codes)
    for code, rows in enumerate(parts):
        starts = None if model_data.entry is None else model_data.entry[rows]
        cells = find_cells(model_data.lower[rows], model_data.upper[rows], closed, starts)
        if starts is not None:
            _refuse_gaps(cells, starts, model_data, code)
        fits.append(fit_npmle(cells, model_data.weights[rows], method, tol, most))
    return nonparametric_result(model_data, fits, closed, method)


def _two_columns(bounds: Any) -> pd.DataFrame:
    if isinstance(bounds, np.ndarray | list) and np.asarray(bounds, dtype=object).ndim == 2:
        bounds = pd.DataFrame(bounds)
    frame = None if bounds is None else as_frame(bounds, "data")
    if frame is None or frame.shape[1] != 2:
        raise IcenpyError(
            'ic_np needs a formula such as "cbind(l, u) ~ 1" and data, or else a table of exactly '
            "two columns: the lower and the upper bounds."
        )
    return frame.set_axis(["l", "u"], axis=1)


def _refuse_gaps(cells: Cells, entry: Array, data: ModelData, code: int) -> None:
    if not (gaps := unsurvived(cells)).size:
        return
    start, resumed = cells.lower[gaps[-1]], entry[entry >= cells.upper[gaps[-1]]].min()
    raise IcenpyError(
        f"The curve{in_group(data, code)} is not identified between {start:g} and {resumed:g}: "
        "nobody under observation is known to survive that stretch, yet others enter after it. "
        f"Estimate survival from {resumed:g} onwards (keep the rows with a lower bound of "
        f"{resumed:g} or more, and raise earlier entry times to it), or use ic_par."
    )
