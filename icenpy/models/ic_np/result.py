"""What a nonparametric fit adds to the shared result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.errors import ConvergenceWarning, IcenpyError
from icenpy.formula import ModelData
from icenpy.numerics.links import LINKS
from icenpy.numerics.turnbull.blocks import Blocks
from icenpy.numerics.turnbull.cells import Closed
from icenpy.numerics.turnbull.npmle import Npmle
from icenpy.numerics.turnbull.steps import LevelErrors, Steps, level_errors, steps_of
from icenpy.results.frequentist import LikelihoodRatioTest, LikelihoodResult
from icenpy.results.nonparametric import StepResult, StepUncertainty, from_origin, step_report
from icenpy.results.parts import Coefficients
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

    method: str

    def compare_lr_test(self, restricted: LikelihoodResult) -> LikelihoodRatioTest:
        """Not available: the likelihood ratio of nonparametric curves is not chi-squared."""
        raise IcenpyError(
            "The likelihood ratio of nonparametric curves is not chi-squared. "
            "Compare groups with ic_test, or with ic_sp."
        )


def nonparametric_result(
    data: ModelData, fits: Sequence[Npmle], closed: Closed, method: str
) -> NonparametricResult:
    """Put the parts of a result together, from each group's fit."""
    nothing, no_cov = np.zeros(0), np.zeros((0, 0))
    steps = [steps_of(fit.cells, fit.point, np.log(fit.cumhaz))[0] for fit in fits]
    curves = StepCurves(LINKS["ph"], from_origin(steps, data), closed, nothing)
    levels = np.concatenate([one.levels for one in steps])
    gap = max(fit.gap for fit in fits)
    first_entry = -np.inf if data.entry is None else float(data.entry.min())
    uncertainty = StepUncertainty(
        curves,
        levels,
        no_cov if all(fit.converged for fit in fits) else None,
        partial(_level_errors, fits, steps),
        first_entry=first_entry,
    )
    report = step_report("Nonparametric survival curve", curves, gap)
    report.facts.insert(0, ("Method", _METHODS[method]))
    report.tables = _median_table
    if first_entry > 0:
        report.notes.append(
            "Each curve is conditional on survival to its group's first entry time."
        )
    coefficients = Coefficients((), nothing, no_cov, cov_type="information on the support")

    result = NonparametricResult(data, coefficients, curves, uncertainty, report)
    result.method = method
    result.llf, result.df = sum(fit.point.value for fit in fits), levels.size
    result.iterations, result.optimality_gap = max(fit.iterations for fit in fits), gap
    advice = "Raise maxIter or tol" if method == "auto" else 'Raise maxIter, or use "auto"'
    for code, fit in enumerate(fits):
        if not fit.converged:
            result._warn(
                f"The curve{in_group(data, code)} did not converge: its optimality gap is "
                f"{fit.gap:.1e} after {fit.iterations:,} iterations. {advice}.",
                ConvergenceWarning,
            )
    return result


def _level_errors(fits: Sequence[Npmle], steps: Sequence[Steps]) -> list[LevelErrors]:
    found = []
    for fit, own in zip(fits, steps, strict=True):
        blocks, cumhaz = Blocks(fit.point), np.exp(own.levels)
        (errors,) = level_errors(blocks, np.zeros((blocks.size, 0)))
        # The derivative of log(-log S) in the solver's v.
        slope = (np.exp(cumhaz) if fit.cells.entry is None else 1) / cumhaz
        found.append(replace(errors, basis=errors.basis.multiply(slope[:, None]).tocsr()))
    return found


def _median_table(fit: NonparametricResult, alpha: float) -> list[pd.DataFrame]:
    from icenpy.results.summary import limit_headings

    data, rows, half = fit._data, fit._rows(None), np.array([0.5])
    codes: Array = np.zeros(len(data.lower), int) if data.group is None else data.group.codes
    counts = {"Observations": data.weights, "Events": data.weights * np.isfinite(data.upper)}
    table = pd.DataFrame(
        {name: [f"{n:,.10g}" for n in np.bincount(codes, w)] for name, w in counts.items()},
        rows.index if rows.index.name else ["All"],
    )
    table["Median"] = fit.quantile(half).to_numpy()
    if fit.converged:
        limits = fit.survCIs(p=half, ci_level=1 - alpha)
        table[list(limit_headings(alpha))] = limits[["lower", "upper"]].to_numpy()
    return [table]
