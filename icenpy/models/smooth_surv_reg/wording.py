"""What a fit with smoothed errors says about itself."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from icenpy.errors import counted, listing
from icenpy.formula import ModelData
from icenpy.models.smooth_surv_reg.solver import PenalisedFit
from icenpy.results.diagnoses import no_estimate_message

if TYPE_CHECKING:
    from icenpy.models.smooth_surv_reg.result import SmoothSurvResult

# Models whose AICs differ by less than this are about equally well supported.
_AIC_MARGIN = 2.0
# On a knot 6 SD out, this weight is already 4% of the errors' variance.
_HEAVY_END = 1e-3


def no_fit_message(data: ModelData, names: Sequence[str], fit: PenalisedFit) -> str:
    """Why no lambda gave a usable fit."""
    loose = [name for name, flag in zip(names, fit.undetermined, strict=True) if flag]
    if set(loose) & set(data.names):
        return no_estimate_message(data, names, fit.undetermined)
    if loose:
        return (
            f"The fit did not converge: no finite estimate was found for {listing(loose, 10)}. "
            "The intervals say too little about the spread of the event times, in the whole "
            "sample or in a group of logscale, or about their shape at these lambdas."
        )
    return (
        f"The fit failed at every lambda ({fit.failure}). Do not use its numbers. "
        "Try larger lambdas, or the default knots, sdspline and difforder."
    )


def notes(result: "SmoothSurvResult") -> Iterator[str]:
    """The sentences under the summary."""
    mixture, data = result._search.mixture, result._data
    yield (
        f"The errors are a mixture of {mixture.knots.size} normal densities with SD "
        f"{mixture.sd:.3g}, on knots from {mixture.knots[0]:g} to {mixture.knots[-1]:g}. "
        f"The penalty is on differences of order {mixture.order}."
    )
    if not data.extra_names["logscale"]:
        yield f"The scale, which is the SD of log time, is {np.exp(result.params.iloc[-1]):.4g}."
    elif data.names:
        yield "Between subjects whose scales differ, a time ratio compares geometric means."
    if not result.converged:
        return
    yield from _search_notes(result)
    if (ends := result.mixture["weight"].iloc[[0, -1]].sum()) > _HEAVY_END:
        yield (
            f"The outermost knots carry {100 * ends:.2g}% of the weight, so the intercept, the "
            "scale and expected times may depend on where the knots end. Compare wider knots."
        )
    if missing := list(result.params.index[result.bse_asymptotic.isna()]):
        yield (
            f"The asymptotic standard error of {listing(missing, 10)} is missing because its "
            "variance is negative: the information without the penalty need not be positive "
            "definite. The pseudo-variance has no such fault."
        )


def _search_notes(result: "SmoothSurvResult") -> Iterator[str]:
    table = result.searched
    usable, failed = (table[(table["failure"] == "") == flag] for flag in (True, False))
    if len(table) > 1:
        yield f"Lambda has the least AIC of {counted(len(usable), 'value')}; see searched."
    if len(failed):
        places = listing((f"{value:.3g}" for value in failed["log_lambda"]), 12)
        yield f"The fit failed at log(lambda) = {places}, which the choice leaves out."
    if len(table) > 1 and table["chosen"].iloc[-1] and table["aic"].notna().iloc[0]:
        yield "It is the smallest that was tried, so the density may be rough; see plot_errors."
    comparison = f"With normal errors the AIC is {result.lognormal_aic:.3f}"
    if result.lognormal_aic > result.aic + _AIC_MARGIN:
        yield f"{comparison}, which is worse by {result.lognormal_aic - result.aic:.1f}."
    elif len(usable) > 1 and usable["lambda"].min() <= 1:
        # Only a search that let the density bend can speak for the normal one.
        yield f"The errors look normal. {comparison}, so a log-normal model fits about as well."
    else:
        yield f"{comparison}."
