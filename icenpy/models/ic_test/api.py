"""The function `ic_test`."""

from typing import Any

import numpy as np
import pandas as pd

from icenpy._typing import Array, Data, Seed
from icenpy.arguments import check_choice, check_closed, check_count, make_rng
from icenpy.errors import IcenpyError, quiet
from icenpy.formula import Grouping, ModelData, build_model_data
from icenpy.models.ic_test.result import RankTestResult
from icenpy.models.ic_test.solver import SCORES, Stratum, compare, permutation_pvalue, rank_scores
from icenpy.numerics.turnbull.cells import Closed, find_cells, members
from icenpy.numerics.turnbull.npmle import fit_npmle
from icenpy.results import diagnoses

_MOST_GROUPS = 1000


@quiet
def ic_test(
    formula: str,
    data: Data,
    scores: str = "logrank1",
    *,
    method: str = "pclt",
    permutations: int | None = None,
    weights: Any = None,
    B: Any = (0, 1),
    seed: Seed = None,
) -> RankTestResult:
    """Test whether groups have the same survival curve, as R's ``interval::ictest`` does.

    Each row gets a rank score from the curve of all groups together, and the groups' sums of
    scores are compared with their distribution under permutation.

    Parameters
    ----------
    formula : str
        ``"cbind(l, u) ~ grp"``. A number with over two values gives a test for trend; write
        ``factor(dose)`` to compare its values as groups. ``strata(centre)`` scores and permutes
        within each stratum.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns.
    scores : {"logrank1", "logrank2", "wmw"}
        The log-rank scores of Sun (1996) or of Finkelstein (1986), which suit proportional
        hazards; or Wilcoxon-Mann-Whitney scores, which suit proportional odds.
    method : {"pclt", "permutation"}
        The normal approximation to the permutation distribution, or random permutations.
    permutations : int, optional
        How many, with ``method="permutation"``. The default is 9,999.
    weights : str or array_like, optional
        Frequencies, or the name of their column: a weight of 2 is the row twice.
    B : pair of 0 or 1
        Whether an interval holds its lower and its upper bound.
    seed : int or Generator, optional
        Makes the permutations repeatable.

    Returns
    -------
    RankTestResult
        As in R, Z for two groups is that of the group that comes first in the data.

    Examples
    --------
    >>> import icenpy as ic
    >>> test = ic.ic_test("cbind(L, R) ~ group", ic.load_dataset("cosmesis"))
    >>> print(f"Z = {test.statistic:.2f}, p = {test.pvalue:.4f}")
    Z = -2.67, p = 0.0075
    """
    check_choice("scores", scores, SCORES)
    permuted = check_choice("method", method, ("pclt", "permutation")) == "permutation"
    if permutations is not None and not permuted:
        raise IcenpyError('permutations needs method="permutation".')
    count = check_count("permutations", 9999 if permutations is None else permutations)
    closed, rng = check_closed(B), make_rng(seed)
    model_data = build_model_data(
        formula,
        data,
        fitter="ic_test",
        weights=weights,
        specials=("strata",),
        positive=False,
        groups=True,
    )
    diagnoses.require_events(model_data)
    if permuted and (model_data.weights % 1).any():
        raise IcenpyError('To permute subjects the weights must be whole numbers; use "pclt".')
    group = _groups(model_data)
    values, direction = _direction(group)
    row_scores, strata = _score(model_data, group, scores, closed)
    comparison = compare(strata, len(group.labels), values)
    if comparison.df == 0:
        raise IcenpyError(
            "There is nothing to compare: the intervals do not put any two subjects of different "
            "groups, in the same stratum, in order."
        )

    if permuted:
        pvalue, how = permutation_pvalue(strata, comparison, count, rng), f"{count:,} permutations"
    else:
        pvalue, how = comparison.normal_pvalue(), "normal approximation"
    totals = comparison.totals
    statistic = comparison.standardiser[0] @ totals if direction else comparison.chi_squared(totals)
    groups = pd.DataFrame(
        {"n": np.bincount(group.codes, model_data.weights), "score": totals},
        pd.Index(group.labels, name=group.name),
    )
    kind = "trend" if group.numeric and len(group.labels) > 2 else f"{len(group.labels)} groups"
    return RankTestResult(
        float(statistic),
        pvalue,
        comparison.df,
        groups,
        pd.Series(row_scores, model_data.index, name="score"),
        model_data,
        [("Test", kind), ("Scores", SCORES[scores]), ("Method", how)],
        direction,
    )


def _groups(data: ModelData) -> Grouping:
    group = data.group
    if group is None or not group.name:
        raise IcenpyError('ic_test needs a variable to compare, as in "cbind(l, u) ~ grp".')
    if len(group.labels) == 1:
        raise IcenpyError(f"{group.name} has one group, {group.labels[0]}; a test needs two.")
    if len(group.labels) > _MOST_GROUPS and not group.numeric:
        raise IcenpyError(
            f"{group.name} makes {len(group.labels):,} groups, and the most is {_MOST_GROUPS:,}. "
            "For a trend, give one numeric variable; to adjust for others, use ic_sp."
        )
    return group


def _direction(group: Grouping) -> tuple[Array | None, str | None]:
    """The groups' values in a test of one direction, and what a positive Z then means."""
    if group.numeric and len(group.labels) > 2:
        values = group.variables.iloc[:, 0].to_numpy(dtype=float)
        if not np.isfinite(values).all():
            raise IcenpyError(f"{group.name} has an infinite value, so it has no trend.")
        meaning = f"Z is positive if events come earlier at higher {group.name}."
        return (values - values.mean()) / np.ptp(values), meaning
    if len(group.labels) > 2:
        return None, None
    first = group.codes[0]
    return np.eye(2)[first], f"Z is positive if group {group.labels[first]} has the earlier events."


def _score(
    data: ModelData, group: Grouping, kind: str, closed: Closed
) -> tuple[Array, list[Stratum]]:
    every, strata = np.empty(len(data.lower)), []
    for rows in members(None if data.strata is None else data.strata.codes):
        weights = data.weights[rows]
        fit = fit_npmle(find_cells(data.lower[rows], data.upper[rows], closed), weights)
        if not fit.converged:
            raise IcenpyError("The pooled curve did not converge; check for extreme weights.")
        scores = rank_scores(fit, kind)
        every[rows] = scores = scores - weights @ scores / weights.sum()
        strata.append(Stratum(scores, group.codes[rows], weights))
    return every, strata
