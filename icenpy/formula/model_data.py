"""The door of every model: a formula and a frame become checked arrays."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from icenpy._typing import Array, Data
from icenpy.errors import IcenpyError, warn
from icenpy.formula import values as v
from icenpy.formula.covariates import (
    complete_rows,
    missing_by_name,
    names_in,
    open_data,
    read_covariates,
    read_terms,
)
from icenpy.formula.evaluate import Evaluator, about
from icenpy.formula.frames import as_column, caller_scope, refuse_rows
from icenpy.formula.groups import find_groups, read_specials
from icenpy.formula.layout import plan_layout
from icenpy.formula.rank import check_rank
from icenpy.formula.records import Frailty, Grouping, Rows
from icenpy.formula.response import read_response
from icenpy.formula.spec import DesignSpec
from icenpy.formula.syntax import parse_formula
from icenpy.formula.terms import Terms
from icenpy.formula.ties import merge_near_ties
from icenpy.formula.values import Value
from icenpy.numerics.observations import Observations

# From version 3, pandas copies a shared column when either holder changes it.
_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


@dataclass(frozen=True, eq=False)
class ModelData:
    """The n rows that have a positive weight, with the labels that say what their arrays mean."""

    fitter: str
    formula: str
    observations: Observations
    names: tuple[str, ...]
    extra_names: Mapping[str, tuple[str, ...]]
    strata: Grouping | None
    cluster: Grouping | None
    frailties: tuple[Frailty, ...]
    group: Grouping | None
    index: pd.Index
    positions: Array  # of the rows in the user's data
    n_input: int
    n_dropped: int
    n_merged: int  # times that were moved to one from which they differed only by rounding
    notes: tuple[str, ...]  # the text of each warning given
    time_unit: str | None
    spec: DesignSpec
    fitted: Rows  # every row that was not dropped, whatever its weight
    frame: pd.DataFrame  # a copy of the columns that were read
    term_columns: Mapping[str, tuple[int, ...]]
    term_variables: Mapping[str, tuple[str, ...]]

    @property
    def lower(self) -> Array:
        return self.observations.lower

    @property
    def upper(self) -> Array:
        return self.observations.upper

    @property
    def weights(self) -> Array:
        return self.observations.weights

    @property
    def offset(self) -> Array:
        return self.observations.offset

    @property
    def entry(self) -> Array | None:
        return self.observations.entry

    @property
    def x(self) -> Array:
        return self.observations.x

    @property
    def extra(self) -> Mapping[str, Array]:
        return self.observations.extra


def build_model_data(
    formula: str,
    data: Data,
    *,
    fitter: str,
    weights: Any = None,
    entry: Any = None,
    specials: Collection[str] = (),
    positive: bool = True,
    extra: Mapping[str, str] = MappingProxyType({}),
    groups: bool = False,
    scope: Mapping[str, Any] | None = None,
) -> ModelData:
    """Read and check a model's input.

    Parameters
    ----------
    formula, data, weights, entry
        As the user gave them.
    fitter
        The model's name, for messages.
    specials
        Which of "offset", "strata", "cluster" and "frailty" the model has.
    positive
        Whether times are positive. A left-censored row starts at 0 if so, else at -inf. The models
        on the whole line use only the order of the times, so for them near ties are merged.
    extra
        Further one-sided formulas, by the name of their argument.
    groups
        Whether the right-hand side sorts the rows into groups, instead of giving a matrix.
    scope
        Where to find names that are not columns; by default, the caller's scope.
    """
    left, right = parse_formula(formula)
    evaluator = open_data(data, caller_scope() if scope is None else scope)
    response = read_response(left, evaluator, fitter, positive)
    taken = names_in(left) | {name for name in (weights, entry) if isinstance(name, str)}
    terms = read_terms(right, evaluator, taken)
    special = read_specials(terms, specials, fitter, evaluator)
    further = {name: _extra_terms(name, text, evaluator, taken) for name, text in extra.items()}
    coded = replace(terms, products=()) if groups else terms

    covariates = [node for part in (coded, *further.values()) for node in part.variables]
    values, notes = read_covariates(covariates, evaluator)
    labels = {n: evaluator.variable(n) for n in (*special.variables, *terms.variables)}
    lower, upper = response.bounds(evaluator)
    missing = missing_by_name(labels | values) | {"both bounds": np.isnan(lower) & np.isnan(upper)}
    kept, dropped = complete_rows(evaluator.index, missing)
    index, positions = evaluator.index[kept], np.arange(lower.size)[kept]

    counts = _weights(weights, evaluator, kept, index)
    used = slice(None) if counts.all() else np.flatnonzero(counts)
    positions = positions[used]
    times = [lower[kept], upper[kept]]
    if entry is not None:
        times.append(response.in_unit(_argument(entry, "entry", evaluator), "entry")[kept].copy())
    times, n_merged = (times, 0) if positive else merge_near_ties(times)
    starts = None if entry is None else times[2]
    lower, upper = response.intervals(times[0], times[1], starts, index)
    if starts is not None and (starts[used] <= (0 if positive else -np.inf)).all():
        starts = None

    strata, cluster, group = (
        find_groups(variables, evaluator, positions) if wanted else (None, None)
        for variables, wanted in (
            (special.strata, special.strata),
            (special.cluster, special.cluster),
            (terms.variables, groups),
        )
    )
    frailties = [find_groups([node], evaluator, positions) for node in special.frailty]
    spec = DesignSpec(
        memory=evaluator.memory,
        response=response,
        entry_column=entry if isinstance(entry, str) else None,
        layout=plan_layout(coded, values, positions),
        extra={name: plan_layout(part, values, positions) for name, part in further.items()},
        offsets=tuple(special.offset),
        strata=strata[1],
        group=group[1],
        frailties=tuple(coder for _, coder in frailties),
    )
    values = {node: v.take(value, kept) for node, value in (values | labels).items()}
    fitted = spec.assemble(values, index, np.zeros(len(index), bool), strict=False)
    fitted = replace(fitted, lower=lower, upper=upper, entry=starts)
    rows = fitted if isinstance(used, slice) else fitted.take(used)
    check_rank(rows.x, spec.layout.names, rows.strata)
    for name, layout in spec.extra.items():
        with about(f"the {name} formula"):
            check_rank(rows.extra[name], layout.names)

    for note in notes + dropped:
        warn(note)
    observations = Observations(
        lower=lower[used],
        upper=upper[used],
        x=rows.x,
        offset=rows.offset,
        weights=counts[used],
        entry=rows.entry,
        strata=_codes(strata[0]),
        cluster=_codes(cluster[0]),
        group=_codes(group[0]),
        frailties={one.name: one.codes for one, _ in frailties},
        extra=rows.extra,
    )
    return ModelData(
        fitter=fitter,
        formula=formula,
        observations=observations,
        names=spec.layout.names,
        extra_names={name: layout.names for name, layout in spec.extra.items()},
        strata=strata[0],
        cluster=cluster[0],
        frailties=tuple(map(Frailty, (one for one, _ in frailties), special.frailty.values())),
        group=group[0],
        index=rows.index,
        positions=positions,
        n_input=len(evaluator.index),
        n_dropped=len(evaluator.index) - len(index),
        n_merged=n_merged,
        notes=tuple(notes + dropped),
        time_unit="days" if response.durations else None,
        spec=spec,
        fitted=fitted,
        frame=_copy_columns(evaluator, positions, rows.index),
        term_columns=spec.layout.term_columns,
        term_variables={
            label: spec.needs(part.node for part in parts)
            for label, parts in spec.layout.terms.items()
        },
    )


def _codes(grouping: Grouping | None) -> Array | None:
    return None if grouping is None else grouping.codes


def _extra_terms(name: str, formula: str, evaluator: Evaluator, taken: set[str]) -> Terms:
    with about(f"the {name} formula"):
        left, right = parse_formula(formula)
        if left is not None:
            raise IcenpyError('it must have nothing on the left of ~, as in "~ group"')
    terms = read_terms(right, evaluator, taken)
    read_specials(terms, (), f"The {name} formula", evaluator)
    return terms


def _argument(given: Any, name: str, evaluator: Evaluator) -> Value:
    """``weights`` or ``entry``: the name of a column, or one value for each row."""
    if not isinstance(given, str):
        column = as_column(given, name, evaluator.index)
    with about(name):
        return evaluator.column(given) if isinstance(given, str) else v.from_series(column)


def _weights(given: Any, evaluator: Evaluator, kept: Array | slice, index: pd.Index) -> Array:
    if given is None:
        return np.ones(len(index))
    value = _argument(given, "weights", evaluator)
    with about("weights"):
        if isinstance(value, v.Timed):
            raise IcenpyError("they are times, not counts")
        weights = v.numbers(value)[kept].copy()
    mend = "A weight is the number of subjects that its row stands for: finite, and 0 or more."
    refuse_rows(index, np.isnan(weights), "The weight is missing", mend)
    refuse_rows(index, weights < 0, "The weight is negative", mend)
    refuse_rows(index, np.isinf(weights), "The weight is infinite", mend)
    if not weights.any():
        raise IcenpyError("Every weight is 0, so there are no rows to fit.")
    return weights


def _copy_columns(evaluator: Evaluator, positions: Array, index: pd.Index) -> pd.DataFrame:
    whole = positions.size == len(evaluator.index)
    if whole and _COPY_ON_WRITE:
        return pd.DataFrame(evaluator.columns, index=index, copy=False)
    columns = {
        name: column.array.copy() if whole else column.array.take(positions)
        for name, column in evaluator.columns.items()
    }
    return pd.DataFrame(columns, index=index, copy=False)
