"""Reading a right-hand side from the data, and R's ``model.matrix``."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
import pandas as pd

from icenpy._typing import Array, Data
from icenpy.errors import IcenpyError, counted, listing, warn
from icenpy.formula import values as v
from icenpy.formula.evaluate import Evaluator
from icenpy.formula.frames import as_frame, caller_scope, name_rows
from icenpy.formula.groups import read_specials
from icenpy.formula.layout import plan_layout, read_text
from icenpy.formula.syntax import Node, check_depth, deparse, parse_formula, walk
from icenpy.formula.terms import Terms, expand_terms, function_name
from icenpy.formula.values import Value


def model_matrix(formula: str, data: Data) -> pd.DataFrame:
    """The design matrix of a formula, as R's ``model.matrix`` gives it.

    The fitting functions use the same columns, without the intercept, which their baseline
    absorbs. The manual's Formulas page describes the language.

    Parameters
    ----------
    formula : str
        An R formula, such as ``"~ grp * log(dose)"``. A left-hand side is not evaluated; it only
        keeps its columns out of ``.``. An ``offset()`` gives no column, as in R.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns. A name that is not a column comes from
        the caller's scope.

    Returns
    -------
    DataFrame
        Floats, with R's column names and the index of ``data``.

    Raises
    ------
    IcenpyError
        If the formula is malformed, or uses something that is not supported.

    Warns
    -----
    IcenpyWarning
        If rows are dropped because a covariate is missing.

    Examples
    --------
    >>> from icenpy.formula import model_matrix
    >>> data = {"arm": ["control", "Treated", "Treated"], "age": [50, 60, 70]}
    >>> model_matrix("~ arm + I(age^2)", data)
       (Intercept)  armTreated  I(age^2)
    0          1.0         0.0    2500.0
    1          1.0         1.0    3600.0
    2          1.0         1.0    4900.0
    """
    left, right = parse_formula(formula)
    evaluator = open_data(data, caller_scope())
    terms = read_terms(right, evaluator, names_in(left))
    specials = read_specials(terms, ("offset",), "model_matrix", evaluator)
    values, notes = read_covariates(terms.variables, evaluator)
    offsets = {node: evaluator.variable(node) for node in specials.offset}
    kept, dropped = complete_rows(evaluator.index, missing_by_name(values | offsets))
    layout = plan_layout(terms, values, kept, terms.intercept)
    index = evaluator.index[kept]
    values = {node: v.take(value, kept) for node, value in values.items()}
    x = layout.matrix(layout.recode(values, strict=False), len(index))
    for note in notes + dropped:
        warn(note)
    if terms.intercept:
        return pd.DataFrame(np.insert(x, 0, 1.0, axis=1), index, ["(Intercept)", *layout.names])
    return pd.DataFrame(x, index, list(layout.names))


def open_data(data: Data, scope: Mapping[str, object]) -> Evaluator:
    """An evaluator for the data of a fit."""
    frame = as_frame(data)
    if len(frame) == 0:
        raise IcenpyError("data has no rows.")
    return Evaluator(frame, scope)


def names_in(node: Node | None) -> set[str]:
    """The names that an expression reads."""
    if node is None:
        return set()
    check_depth(node.depth)
    quoted = {arg.text for part in walk(node) if function_name(part) == "Q" for arg in part.args}
    return quoted | {part.text for part in walk(node) if part.kind == "name"}


def read_terms(right: Node, evaluator: Evaluator, taken: Collection[str]) -> Terms:
    """Expand a right-hand side, in which ``.`` is every column but those ``taken``."""
    terms = expand_terms(right, [name for name in evaluator.keys if name not in taken])
    for node in terms.removed:
        # A misspelt name after a minus sign would leave the column in the model.
        if node.kind != "name" or node.text not in evaluator.keys:
            evaluator.variable(node)
    return terms


def read_covariates(
    variables: Iterable[Node], evaluator: Evaluator
) -> tuple[dict[Node, Value], list[str]]:
    """The variables' values, and a note on each whose text was read as numbers."""
    read = {node: read_text(node, evaluator.variable(node)) for node in dict.fromkeys(variables)}
    notes = [note for _, note in read.values() if note]
    return {node: value for node, (value, _) in read.items()}, notes


def missing_by_name(values: Mapping[Node, Value]) -> dict[str, Array]:
    """The missing rows of each variable that has some."""
    masks = ((node, v.is_missing(value)) for node, value in values.items())
    return {deparse(node): mask for node, mask in masks if mask.any()}


def complete_rows(index: pd.Index, missing: Mapping[str, Array]) -> tuple[Array | slice, list[str]]:
    """The rows that lack nothing, and a note on the others if there are any."""
    counts = {name: count for name, mask in missing.items() if (count := np.count_nonzero(mask))}
    if not counts:
        return slice(None), []
    dropped = np.any(list(missing.values()), axis=0)
    causes = listing((f"{name} ({count:,})" for name, count in counts.items()), 10)
    if dropped.all():
        raise IcenpyError(f"No rows are left, as every row has a missing value: {causes}.")
    note = (
        f"Dropped {counted(int(dropped.sum()), 'row')} of {len(index):,} "
        f"({name_rows(index, dropped)}) for missing values in: {causes}."
    )
    return np.flatnonzero(~dropped), [note]
