"""What a nonparametric fit adds to the shared result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.errors import ConvergenceWarning, IcenpyError
from icenpy.formula import ModelData
from icenpy.numerics.links import LINKS
from icenpy.numerics.turnbull.blocks import Blocks
from icenpy.numerics.turnbull.cells import Closed
from icenpy.numerics.turnbull.npmle import Npmle
from icenpy.numerics.turnbull.steps import LevelErrors, level_errors, steps_of
from icenpy.results.base import Coefficients, Facts, NoLimitsError
from icenpy.results.frequentist import LikelihoodRatioTest, LikelihoodResult
from icenpy.results.nonparametric import StepResult, from_origin
from icenpy.results.step_curves import StepCurves

_METHODS = {"auto": "ICM and Newton", "emicm": "EMICM", "icm": "ICM", "turnbull": "Turnbull's EM"}


def in_group(data: ModelData, code: int) -> str:
    """Words that say which curve is meant, if there are several."""
    group = data.group
    return "" if group is None or len(group.labels) == 1 else f" of group {group.labels[code]}"


class NonparametricResult(StepResult, LikelihoodResult):
    """The result of `ic_np`. It has no coefficients, and ``df`` counts the free masses.

    Attributes
    ----------
    method : str
        The algorithm, as given.
    """

    _title = "Nonparametric survival curve"
    cov_type = "information on the support"

    def __init__(self, data: ModelData, fits: Sequence[Npmle], closed: Closed, method: str) -> None:
        self._fits, self.method, nothing = fits, method, np.zeros(0)
        steps = [steps_of(fit.cells, fit.point, np.log(fit.cumhaz))[0] for fit in fits]
        curves = StepCurves(LINKS["ph"], from_origin(steps, data), closed, nothing)
        levels = np.concatenate([one.levels for one in steps])
        super().__init__(data, curves, levels, Coefficients((), nothing, np.zeros((0, 0))))
        self.llf, self.df = sum(fit.point.value for fit in fits), levels.size
        self.iterations = max(fit.iterations for fit in fits)
        self.optimality_gap = max(fit.gap for fit in fits)
        advice = "Raise maxIter or tol" if method == "auto" else 'Raise maxIter, or use "auto"'
        for code, fit in enumerate(fits):
            if not fit.converged:
                self._warn(
                    f"The curve{in_group(data, code)} did not converge: its optimality gap is "
                    f"{fit.gap:.1e} after {fit.iterations:,} iterations. {advice}.",
                    ConvergenceWarning,
                )

    def compare_lr_test(self, restricted: LikelihoodResult) -> LikelihoodRatioTest:
        """Not available: the likelihood ratio of nonparametric curves is not chi-squared."""
        raise IcenpyError(
            "The likelihood ratio of nonparametric curves is not chi-squared. "
            "Compare groups with ic_test, or with ic_sp."
        )

    def _find_errors(self) -> list[LevelErrors]:
        if not self.converged:
            raise NoLimitsError
        found = []
        for fit, steps in zip(self._fits, self._curves.steps, strict=True):
            blocks, cumhaz = Blocks(fit.point), np.exp(steps.levels)
            (errors,) = level_errors(blocks, np.zeros((blocks.size, 0)))
            # The derivative of log(-log S) in the solver's v.
            slope = (np.exp(cumhaz) if fit.cells.entry is None else 1) / cumhaz
            found.append(replace(errors, basis=errors.basis.multiply(slope[:, None]).tocsr()))
        return found

    def _facts(self) -> Facts:
        return [("Method", _METHODS[self.method]), *super()._facts()]

    def _limit_tables(self, alpha: float) -> list[pd.DataFrame]:
        from icenpy.results.summary import limit_headings

        data, rows, half = self._data, self._baseline_rows(), np.array([0.5])
        codes: Array = np.zeros(len(data.lower), int) if data.group is None else data.group.codes
        counts = {"Observations": data.weights, "Events": data.weights * np.isfinite(data.upper)}
        table = pd.DataFrame(
            {name: [f"{n:,.10g}" for n in np.bincount(codes, w)] for name, w in counts.items()},
            rows.index if rows.index.name else ["All"],
        )
        table["Median"] = self.quantile(half).to_numpy()
        if self.converged:
            limits = self.survCIs(p=half, ci_level=1 - alpha)
            table[list(limit_headings(alpha))] = limits[["lower", "upper"]].to_numpy()
        return [table]

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self._data.entry is not None and self._data.entry.min() > 0:
            notes.append("Each curve is conditional on survival to its group's first entry time.")
        return notes
