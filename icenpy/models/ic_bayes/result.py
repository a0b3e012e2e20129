"""What a Bayesian parametric fit adds to the shared result."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.errors import listing
from icenpy.formula import ModelData
from icenpy.models.ic_bayes.solver import BayesianFit
from icenpy.models.ic_par.curves import ParametricCurves
from icenpy.numerics.likelihood import Likelihood
from icenpy.numerics.mcmc.controls import bayesControls
from icenpy.numerics.mcmc.metropolis import Rates
from icenpy.numerics.parametric import MODELS
from icenpy.results.base import RATIOS, Facts
from icenpy.results.bayesian import BayesianResult, Posterior
from icenpy.results.diagnoses import open_family_notes


class BayesianParametricResult(BayesianResult):
    """The result of `ic_bayes`.

    Attributes
    ----------
    model, dist : str
        The regression model and the baseline, as given.
    center : bool
        Whether the baseline is at the covariate means.
    """

    _title = "Bayesian parametric regression"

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
        frame, self._fit, self._flat = fit.frame, fit, flat
        self.model, self.dist, self.center = frame.model.kind, dist, center
        names = (*frame.model.baseline.names, *data.names)
        theta = fit.theta
        posterior = Posterior(names, frame.report(theta), theta, {}, fit.mode, RATIOS[self.model])
        origin = frame.reported_origin if center else None
        super().__init__(data, ParametricCurves(frame), posterior, controls, origin=origin)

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

    @cached_property
    def _likelihood(self) -> Likelihood:
        frame = self._fit.frame
        return Likelihood(frame.model, frame.working(self._data.observations))

    def _pointwise(self, draws: Array) -> Array:
        return self._likelihood.pointwise(self._theta[draws])

    def _known_failure(self) -> str | None:
        names, prior = self._coefficients.names, "the flat prior" if self._flat else "this prior"
        if self._fit.unbounded.any():
            loose = listing(np.array(names)[self._fit.unbounded], 10)
            return (
                f"Neither the data nor {prior} keep {loose} finite, so the posterior is improper "
                "and the results mean nothing. A group with no event, or with only left-censored "
                "rows, does this. Give logPriorFxn a proper prior for each parameter named."
            )
        if not self._fit.tails:
            return None
        tail = max(self._fit.tails, key=lambda tail: tail.endless)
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

    def _mixing_advice(self, names: Sequence[str]) -> str:
        return (
            "If plot_trace() shows them drifting, the data say too little: give logPriorFxn a "
            "proper prior for those parameters. Otherwise raise burnIn and thin in bayesControls."
        )

    def _notes(self) -> list[str]:
        closed = self._fit.frame.model.closed
        return [*super()._notes(), *open_family_notes(self._data, closed, self.center)]

    def _test_columns(self) -> dict[str, pd.Series]:
        return super()._test_columns() | {"MAP": self.MAP}

    def _facts(self) -> Facts:
        return [
            ("Model", MODELS[self.model]),
            ("Baseline", self._fit.frame.model.baseline.title),
            ("Prior", "flat" if self._flat else "logPriorFxn"),
            *super()._facts(),
        ]
