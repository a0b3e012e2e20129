"""The function `ic_par`."""

from typing import Any

from icenpy._typing import Data
from icenpy.arguments import check_flag
from icenpy.formula import build_model_data
from icenpy.models.ic_par.result import ParametricResult, parametric_result
from icenpy.numerics.parametric.model import choose_model
from icenpy.numerics.parametric.solver import Frame, fit_parametric
from icenpy.results import diagnoses
from icenpy.results.calls import fitting_function


@fitting_function
def ic_par(
    formula: str,
    data: Data,
    model: str = "ph",
    dist: str = "weibull",
    weights: Any = None,
    *,
    entry: Any = None,
    center: bool = False,
) -> ParametricResult:
    """Fit a parametric regression model to interval-censored times, by maximum likelihood.

    With the baseline survival function S0 and the linear predictor eta, the models are

    - ``"ph"``: S(t) = S0(t) ** exp(eta); a coefficient is a log hazard ratio.
    - ``"po"``: S / (1 - S) = exp(eta) S0 / (1 - S0); a log odds ratio of survival.
    - ``"aft"``: S(t) = S0(t exp(-eta)); a log time ratio.

    Parameters
    ----------
    formula : str
        An R formula such as ``"cbind(l, u) ~ grp + age"``, for events in (l, u]. It may have
        ``offset(x)``, and ``cluster(id)`` for sandwich standard errors.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns.
    model : {"ph", "po", "aft"}
        How the covariates act.
    dist : {"weibull", "exponential", "gamma", "lnorm", "loglogistic", "generalgamma"}
        The baseline.
    weights : str or array_like, optional
        Frequencies, or the name of their column: a weight of 2 is the row twice.
    entry : str or array_like, optional
        Left truncation: the times at which the subjects came under observation.
    center : bool
        Whether the baseline is the subject at the covariate means, as in icenReg, rather than the
        one whose covariates are all 0. For ``"aft"``, Weibull and exponential ``"ph"`` and
        log-logistic ``"po"`` this changes the baseline's parameters alone. For the other pairs it
        gives another model.

    Returns
    -------
    ParametricResult

    Warns
    -----
    ConvergenceWarning
        If a parameter has no finite estimate.

    Examples
    --------
    >>> import icenpy as ic
    >>> fit = ic.ic_par("cbind(l, u) ~ grp", ic.load_dataset("mice"))
    >>> fit.params.round(3)
    log_shape    0.707
    log_scale    6.948
    grpge        0.786
    dtype: float64
    """
    parametric = choose_model(model, dist)
    center = check_flag("center", center)
    model_data = build_model_data(
        formula, data, fitter="ic_par", weights=weights, entry=entry, specials=("offset", "cluster")
    )
    diagnoses.require_events(model_data)
    diagnoses.require_clusters(model_data)
    sample = model_data.observations
    fit = fit_parametric(Frame.of(parametric, sample, center), sample, sample.cluster)
    result = parametric_result(model_data, fit, dist, center)
    if not (center or parametric.closed) and (far := diagnoses.far_baseline_message(model_data)):
        result._warn(far)
    return result
