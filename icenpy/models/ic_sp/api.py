"""The function `ic_sp`."""

from typing import Any

from icenpy._typing import Data, Seed
from icenpy.arguments import check_choice, check_closed, check_count, check_flag, make_rng
from icenpy.errors import IcenpyError
from icenpy.formula import build_model_data
from icenpy.models.ic_sp.result import SemiparametricResult, semiparametric_result
from icenpy.models.ic_sp.solver import MAX_ITERATIONS, Specification, fit_semiparametric
from icenpy.numerics.links import LINKS
from icenpy.parallel import resolve_jobs
from icenpy.results import diagnoses
from icenpy.results.bootstrap import MOST_RESAMPLES, bootstrap
from icenpy.results.calls import fitting_function


@fitting_function
def ic_sp(
    formula: str,
    data: Data,
    model: str = "ph",
    weights: Any = None,
    bs_samples: int = 0,
    useMCores: bool = False,
    B: Any = (0, 1),
    *,
    center: bool = False,
    maxIter: int = MAX_ITERATIONS,
    n_jobs: int | None = None,
    seed: Seed = None,
    progress: bool = True,
) -> SemiparametricResult:
    """Fit a Cox or a proportional odds model to interval-censored times, by maximum likelihood.

    The baseline survival function S0 has no given shape. With the linear predictor eta,

    - ``"ph"``: S(t) = S0(t) ** exp(eta); a coefficient is a log hazard ratio.
    - ``"po"``: S / (1 - S) = exp(eta) S0 / (1 - S0); a log odds ratio of survival.

    Standard errors come from the curvature of the profile likelihood, and need no bootstrap.

    Parameters
    ----------
    formula : str
        An R formula such as ``"cbind(l, u) ~ grp + age"``. It may have ``offset(x)``,
        ``strata(g)`` for a baseline for each group, and ``cluster(id)`` for sandwich errors.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns.
    model : {"ph", "po"}
        How the covariates act.
    weights : str or array_like, optional
        Frequencies, or the name of their column: a weight of 2 is the row twice.
    bs_samples : int
        If not 0, the standard errors come from this many bootstrap resamples: of the rows, or of
        the clusters if the formula has any.
    useMCores : bool
        Whether the bootstrap uses all cores.
    B : pair of 0 or 1
        Whether an interval holds its lower and its upper bound. Equal bounds are an exact time.
    center : bool
        Whether the baseline is the subject at the covariate means, as in icenReg, rather than the
        one whose covariates are all 0. The model is the same.
    maxIter : int
        The most iterations.
    n_jobs : int, optional
        The number of workers for the bootstrap, as in joblib.
    seed : int or Generator, optional
        Makes the bootstrap repeatable.
    progress : bool
        Whether a long bootstrap shows a progress bar.

    Returns
    -------
    SemiparametricResult

    Warns
    -----
    ConvergenceWarning
        If a coefficient has no finite estimate.

    Examples
    --------
    >>> import icenpy as ic
    >>> fit = ic.ic_sp("cbind(L, R) ~ group", ic.load_dataset("cosmesis"))
    >>> fit.tidy()[["coef", "se", "exp(coef)"]].round(3)
              coef    se  exp(coef)
    groupRT -0.792  0.29      0.453
    """
    if model == "aft":
        raise IcenpyError(
            'ic_sp has models "ph" and "po". For "aft", use ic_par or smooth_surv_reg.'
        )
    link, closed = LINKS[check_choice("model", model, LINKS)], check_closed(B)
    resamples = check_count("bs_samples", bs_samples, 0, MOST_RESAMPLES)
    most = check_count("maxIter", maxIter)
    center, progress = check_flag("center", center), check_flag("progress", progress)
    jobs, rng = resolve_jobs(n_jobs, useMCores), make_rng(seed)
    model_data = build_model_data(
        formula,
        data,
        fitter="ic_sp",
        weights=weights,
        specials=("offset", "strata", "cluster"),
        positive=False,
    )
    diagnoses.require_events(model_data)
    diagnoses.require_clusters(model_data)

    strata = None if model_data.strata is None else model_data.strata.codes
    given = Specification(model_data.observations, link, closed, strata, most)
    result = semiparametric_result(model_data, given, fit_semiparametric(given), model, center)
    if resamples:
        cluster = None if model_data.cluster is None else model_data.cluster.codes
        bootstrap(result, cluster, resamples, rng, jobs, progress)
    return result
