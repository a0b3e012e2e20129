"""The function `ic_pspline`."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from icenpy._typing import Array, Data, Seed
from icenpy.arguments import check_between, check_count, check_flag, make_rng
from icenpy.errors import ConvergenceWarning, IcenpyError
from icenpy.formula import ModelData, Rows, build_model_data, durations_in_days
from icenpy.models.ic_pspline import checks
from icenpy.models.ic_pspline.curves import SplineCurves
from icenpy.models.ic_pspline.model import TAU_RATE, Spline, end_study
from icenpy.models.ic_pspline.result import PSplineResult
from icenpy.numerics.mcmc.chains import run_chains
from icenpy.numerics.mcmc.controls import bayesControls, resolve_controls
from icenpy.numerics.observations import Observations
from icenpy.numerics.standardise import weighted_mean
from icenpy.parallel import resolve_jobs
from icenpy.results import diagnoses
from icenpy.results.bayesian import Posterior
from icenpy.results.calls import fitting_function
from icenpy.results.parts import RATIOS

if TYPE_CHECKING:
    from icenpy.models.ic_pspline.solver import Draws

DEFAULTS = bayesControls(samples=4000, chains=4, burnIn=500, acceptRate=0.8, thin=2)
_MOST = {"n_knots": 200, "n_bins": 5000, "difforder": 4}


@fitting_function
def ic_pspline(
    formula: str,
    data: Data,
    *,
    t_cens: float | None = None,
    n_knots: int = 15,
    n_bins: int = 100,
    difforder: int = 3,
    center: bool = False,
    controls: bayesControls | None = None,
    tau_rate: float = TAU_RATE,
    weights: Any = None,
    n_jobs: int | None = None,
    seed: Seed = None,
    progress: bool = True,
) -> PSplineResult:
    """Fit smooth survival curves and hazard ratios to interval-censored times, by P-splines.

    Up to ``t_cens`` the log of the baseline density is a cubic spline, and zeta is its mass there.
    Differences of the spline's coefficients have a normal prior with precision tau, which the data
    choose. Covariates act by proportional hazards: S(t) = S0(t) ** exp(x'beta). The model and its
    priors are those of Çetinyürek Yavuz and Lambert (2009).

    Parameters
    ----------
    formula : str
        An R formula such as ``"cbind(l, u) ~ grp + age"``, for events in (l, u]. ``~ 1`` estimates
        a density. ``strata(g)`` gives each level of ``g`` a curve, a zeta and a tau of its own.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns.
    t_cens : float, optional
        The time up to which the curves are described. The default is the largest finite bound.
        An interval that reaches past ``t_cens`` counts as right-censored.
    n_knots : int
        The number of equally spaced knots from 0 to ``t_cens``, both ends included.
    n_bins : int
        The number of equal bins over which the density is integrated.
    difforder : {1, 2, 3, 4}
        The order of the differences. With much smoothing the density tends to a uniform (1), an
        exponential (2) or a normal (3) one, cut off at 0 and ``t_cens``.
    center : bool
        Whether the baseline is the subject at the covariate means, rather than the one whose
        covariates are all 0. The priors are on the baseline, so this changes the fit a little.
    controls : bayesControls, optional
        The sampler takes ``samples`` (4,000), ``chains`` (4), ``burnIn`` (500), ``thin`` (2) and
        ``acceptRate`` (0.8).
    tau_rate : float
        The rate of tau's gamma prior, whose shape is 1. The default is the paper's, and smooths
        small samples heavily. A larger rate, such as 1, lets the curve bend more.
    weights : str or array_like, optional
        Frequencies, or the name of their column: a weight of 2 is the row twice.
    n_jobs : int, optional
        The number of workers that share the chains; -1 for all cores.
    seed : int or Generator, optional
        Makes the draws repeatable, whatever ``n_jobs`` is.
    progress : bool
        Whether to show a bar if sampling takes long.

    Returns
    -------
    PSplineResult

    Warns
    -----
    IcenpyWarning
        If ``t_cens`` cuts through finite intervals or lies far past the data, if the curve plainly
        misses the data, or if a prior overrules them.
    ConvergenceWarning
        If the chains have not mixed, or the data say nothing of the curve's shape.

    Notes
    -----
    The first call after installation compiles the sampler, which takes some seconds.

    Examples
    --------
    >>> import icenpy as ic
    >>> fit = ic.ic_pspline("cbind(L, R) ~ group", ic.load_dataset("cosmesis"), seed=1)
    >>> fit.params.round(1)
    groupRT   -0.9
    dtype: float64
    >>> list(fit.samples)
    ['groupRT', 'zeta', 'tau']
    """
    sizes = _check_sizes(n_knots, n_bins, difforder)
    center, controls = (
        check_flag("center", center),
        resolve_controls(controls, DEFAULTS, "ic_pspline"),
    )
    rng, n_jobs, progress = make_rng(seed), resolve_jobs(n_jobs), check_flag("progress", progress)
    model_data = build_model_data(
        formula, data, fitter="ic_pspline", weights=weights, specials=("strata",)
    )
    diagnoses.require_events(model_data)
    if t_cens is None:
        t_cens = checks.last_bound(model_data.lower, model_data.upper)
    t_cens = durations_in_days(t_cens, "t_cens", model_data.time_unit)
    spline = Spline.of(
        check_between("t_cens", t_cens, 0), *sizes, check_between("tau_rate", tau_rate, 0)
    )
    sample = end_study(model_data.observations, spline.t_cens)
    checks.require_proper_posterior(model_data, sample, spline.t_cens)
    origin = weighted_mean(sample.x, sample.weights) * center

    from icenpy.models.ic_pspline.laplace import rougher_penalties
    from icenpy.models.ic_pspline.solver import Sampler

    strata = checks.stratum_codes(model_data)
    sampler = Sampler.of(spline, replace(sample, x=sample.x - origin), strata)
    chain = partial(
        sampler.run,
        burn_in=controls.burnIn,
        samples=controls.per_chain,
        thin=controls.thin,
        accept_rate=controls.acceptRate,
    )
    iterations = controls.burnIn + controls.thin * controls.per_chain
    chains = run_chains(chain, controls.chains, iterations, rng, n_jobs=n_jobs, progress=progress)
    curves = SplineCurves(spline, origin)
    result = PSplineResult(
        model_data, curves, _posterior(model_data, sample, curves, chains, center), controls, center
    )
    _caution(result, sample, chains, rougher_penalties(spline, sampler.target.ladder))
    return result


def _check_sizes(n_knots: int, n_bins: int, difforder: int) -> tuple[int, int, int]:
    sizes = {
        "n_knots": check_count("n_knots", n_knots, 3),
        "n_bins": check_count("n_bins", n_bins),
        "difforder": check_count("difforder", difforder),
    }
    for name, most in _MOST.items():
        if sizes[name] > most:
            raise IcenpyError(f"{name} must be at most {most:,}; got {sizes[name]:,}.")
    if sizes["n_bins"] < (least := 2 * (sizes["n_knots"] - 1)):
        raise IcenpyError(
            f"n_bins={n_bins} is too few for n_knots={n_knots}: there must be two bins or more "
            f"between knots. Use at least n_bins={least}."
        )
    return sizes["n_knots"], sizes["n_bins"], sizes["difforder"]


def _posterior(
    data: ModelData, sample: Observations, fitted: SplineCurves, chains: "list[Draws]", center: bool
) -> Posterior:
    curves, beta = np.array([one.curves for one in chains]), np.array([one.beta for one in chains])
    columns = {
        "zeta": -np.expm1(-np.exp(curves[..., -1])),
        "tau": np.array([one.tau for one in chains]),
    }
    suffixes = [""] if data.strata is None else [f"[{label}]" for label in data.strata.labels]
    extra = {
        name + suffix: draws[:, :, place]
        for name, draws in columns.items()
        for place, suffix in enumerate(suffixes)
    }
    theta = np.dstack([curves.reshape(*beta.shape[:2], -1), beta])
    rows = Rows(data.x, data.offset, np.zeros(len(data.x), bool), data.index, strata=sample.strata)
    pointwise = partial(fitted.log_likelihood, rows=rows, lower=sample.lower, upper=sample.upper)
    origin = fitted.origin if center else None
    return Posterior(data.names, beta, theta, pointwise, extra, ratio=RATIOS["ph"], origin=origin)


def _caution(
    result: PSplineResult, sample: Observations, chains: "list[Draws]", rougher: tuple[Array, Array]
) -> None:
    """Warn of whatever makes the fit less than it seems."""
    data, curves = result._data, result._curves
    shapeless = list(checks.no_shape_messages(data, sample, curves.spline))
    for message in shapeless:
        result._warn(message, ConvergenceWarning)
    causes = [] if shapeless else list(checks.coarse_knots_messages(data, sample, curves.spline))
    if not result.center and (far := diagnoses.far_baseline_message(data)):
        causes.append(far)
    cautions = [
        checks.cut_message(data, result.t_cens),
        checks.extrapolation_message(data, curves.spline),
        *causes,
    ]
    # These judge the draws, and would only repeat a cause that has been named.
    if result.converged and not causes:
        log_cumhaz = np.concatenate([one.curves[:, :, -1] for one in chains])
        beta = np.concatenate([one.beta for one in chains])
        cautions.append(checks.prior_pull_message(data, log_cumhaz, beta))
        cautions += checks.oversmoothing_messages(data, *rougher)
        cautions += checks.misfit_messages(data, sample, curves, result._estimate)
    for caution in filter(None, cautions):
        result._warn(caution)
