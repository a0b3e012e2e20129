"""What a Bayesian parametric fit adds to the shared result."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.errors import listing
from icenpy.formula import ModelData
from icenpy.models.ic_bayes.solver import BayesianFit
from icenpy.numerics.mcmc.controls import bayesControls
from icenpy.numerics.mcmc.metropolis import Rates
from icenpy.numerics.parametric.likelihood import Likelihood
from icenpy.numerics.parametric.model import MODELS
from icenpy.results.bayesian import BayesianResult, Posterior
from icenpy.results.diagnoses import open_family_notes
from icenpy.results.parametric_curves import ParametricCurves
from icenpy.results.parts import RATIOS, Report

_ADVICE = (
    "If plot_trace() shows them drifting, the data say too little: give logPriorFxn a proper "
    "prior for those parameters. Otherwise raise burnIn and thin in bayesControls."
)


class BayesianParametricResult(BayesianResult):
    """The result of `ic_bayes`.

    Attributes
    ----------
    model, dist : str
        The regression model and the baseline, as given.
    center : bool
        Whether the baseline is at the covariate means.
    """

    def __init__(
        self,
        data: ModelData,
        fit: BayesianFit,
        dist: str,
        center: bool,
        flat: bool,
        controls: bayesControls,
    ) -> None:
        # The prior is not kept: a lambda would stop the fit from being pickled.
        frame, self._fit = fit.frame, fit
        self.model, self.dist, self.center = frame.model.kind, dist, center
        names = (*frame.model.baseline.names, *data.names)
        posterior = Posterior(
            names,
            frame.report(fit.theta),
            fit.theta,
            partial(_pointwise, fit, data),
            estimate=fit.mode,
            ratio=RATIOS[self.model],
            origin=frame.reported_origin if center else None,
            failure=_failure(fit, names, flat),
            advice=_ADVICE,
        )
        facts = [
            ("Model", MODELS[self.model]),
            ("Baseline", frame.model.baseline.title),
            ("Prior", "flat" if flat else "logPriorFxn"),
        ]
        notes = open_family_notes(data, frame.model.closed, center)
        report = Report("Bayesian parametric regression", facts, notes)
        super().__init__(data, ParametricCurves(frame), posterior, controls, report)

    @property
    def MAP(self) -> pd.Series:
        """The posterior mode, at which ``"fixedParSample"`` draws event times."""
        return self._labelled(self._fit.frame.report(self._fit.mode))

    @property
    def acceptance(self) -> pd.DataFrame:
        """How each chain moved after burn-in.

        For the independence proposals (``jump``) and for the random walk (``step``), the columns
        give how many were made in an iteration, and the share accepted.
        """
        table = pd.DataFrame(self._fit.rates, columns=list(Rates._fields), copy=True)
        return table.rename_axis("chain")

    def _test_columns(self) -> dict[str, pd.Series]:
        return super()._test_columns() | {"MAP": self.MAP}


def _pointwise(fit: BayesianFit, data: ModelData, theta: Array) -> Array:
    return Likelihood(fit.frame.model, fit.frame.working(data.observations)).pointwise(theta)


def _failure(fit: BayesianFit, names: Sequence[str], flat: bool) -> str | None:
    """Why the draws are not those of a posterior, however well they seem to mix."""
    prior = "the flat prior" if flat else "this prior"
    if fit.unbounded.any():
        infinite = listing(np.array(names)[fit.unbounded], 10)
        return (
            f"Neither the data nor {prior} keep {infinite} finite, so the posterior is improper "
            "and the results mean nothing. A group with no event, or with only left-censored "
            "rows, does this. Give logPriorFxn a proper prior for each parameter named."
        )
    if not fit.tails:
        return None
    tail = max(fit.tails, key=lambda tail: tail.endless)
    name = names[tail.place]
    end = f"{name} {'rises' if tail.rising else 'falls'}"
    if tail.endless:
        finding = f"The posterior runs off without end as {end}"
    else:
        finding = f"The posterior has mass that the chains did not reach, as {end}"
    return (
        f"{finding}: the data and {prior} do not rule out extreme values, so the results are "
        f"not to be trusted. Give {name} a prior that does, such as a normal with SD 0.5 "
        f"about a plausible value m: logPriorFxn=lambda x: -2 * (x[{tail.place}] - m)**2."
    )
