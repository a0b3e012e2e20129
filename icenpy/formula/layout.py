"""From terms and the values of their variables to the columns of R's model matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from icenpy._typing import Array
from icenpy.errors import IcenpyError, listing, quiet
from icenpy.formula import values as v
from icenpy.formula.evaluate import about
from icenpy.formula.factors import contrast_columns, contrast_of
from icenpy.formula.syntax import Node, deparse
from icenpy.formula.terms import Terms, check_size
from icenpy.formula.values import Basis, Factor, Logical, Value

MAX_CELLS = 1_000_000_000
_CACHED_CELLS = 32_768
# Text with more distinct numbers than this is a measurement, not a set of codes.
_MOST_CODES = 10
_NEARLY_ALL = 0.8


@dataclass(frozen=True)
class _Part:
    """One variable within one term. A factor has a coding matrix, with a row for each level."""

    node: Node
    coding: Array | None


@dataclass(frozen=True)
class Layout:
    """The columns of a design matrix, without the intercept, and how each is made."""

    names: tuple[str, ...]
    terms: Mapping[str, tuple[_Part, ...]]
    term_columns: Mapping[str, tuple[int, ...]]
    variables: tuple[Node, ...]
    levels: Mapping[Node, tuple[str, ...]]
    reference_levels: Mapping[str, str]
    polynomial_factors: tuple[str, ...]  # the ordered factors that were given no contrast

    def recode(self, values: Mapping[Node, Value], strict: bool) -> dict[Node, Value]:
        """Each variable on the fitted levels. An unseen one raises, or else becomes missing."""
        recoded: dict[Node, Value] = {}
        for node in self.variables:
            value = values[node]
            if node in self.levels:
                if strict:
                    v.check_seen(v.as_factor(value), self.levels[node], deparse(node))
                recoded[node] = v.with_levels(v.as_factor(value), self.levels[node])
            elif isinstance(value, np.ndarray | Basis):
                recoded[node] = value
            else:
                with about(deparse(node)):
                    recoded[node] = v.numbers(value)
        return recoded

    def matrix(self, recoded: Mapping[Node, Value], size: int) -> Array:
        """The matrix for ``size`` rows. A row with a missing value holds arbitrary numbers."""
        if size * len(self.names) > MAX_CELLS:
            raise IcenpyError(
                f"The design would have {size:,} rows and {len(self.names):,} columns; the limit "
                f"is {MAX_CELLS:,} cells. Use fewer interactions, or factors with fewer levels."
            )
        x = np.empty((size, len(self.names)))
        # Columns are written across rows, which is fast only while those rows stay in the cache.
        step = max(_CACHED_CELLS // max(len(self.names), 1), 1024)
        for start in range(0, size, step):
            rows = slice(start, start + step)
            self._fill(x[rows], {node: v.take(value, rows) for node, value in recoded.items()})
        return x

    @quiet
    def _fill(self, x: Array, recoded: Mapping[Node, Value]) -> None:
        for label, parts in self.terms.items():
            block = _block(parts[0], recoded)
            for part in parts[1:]:
                # The first variable's columns vary fastest.
                block = _block(part, recoded)[:, :, None] * block[:, None, :]
                block = block.reshape(len(x), -1)
            columns = self.term_columns[label]
            x[:, columns[0] : columns[-1] + 1] = block


def _block(part: _Part, recoded: Mapping[Node, Value]) -> Array:
    values = v.raw(recoded[part.node])
    if part.coding is not None:
        return part.coding.take(values, axis=0)
    return values if values.ndim == 2 else values[:, None]


def read_text(node: Node, value: Value) -> tuple[Value, str | None]:
    """A covariate with its numbers read, if they are stored as text, and a note that says so."""
    if not (isinstance(value, Factor) and value.text):
        return value, None
    levels, name = v.observed(value), deparse(node)
    if len(levels) <= _MOST_CODES and not _all_differ(value, levels):
        return value, None
    strays = [level for level in levels if v.read_number(level) is None]
    if not strays:
        note = f"{name} is text that holds numbers, and is read as numbers."
        return v.numbers(value), f"{note} Write as.numeric({name}) or factor({name}) to choose."
    # 1,5 and 1,500 are meant as numbers, though it takes the user to say which.
    wordy = [stray for stray in strays if v.read_number(stray.replace(",", "")) is None]
    if len(wordy) <= (1 - _NEARLY_ALL) * len(levels):
        raise IcenpyError(
            f"{name} looks like numbers, but is text: {listing(map(repr, strays))} cannot be read "
            f"as a number. Correct that, or write factor({name}) to get {len(levels):,} levels."
        )
    return value, None


def _all_differ(text: Factor, levels: tuple[str, ...]) -> bool:
    return 2 < len(levels) == np.count_nonzero(text.codes >= 0)


def plan_layout(
    terms: Terms, values: Mapping[Node, Value], rows: Array | slice, intercept: bool = True
) -> Layout:
    """Choose the columns. Only the levels that occur in ``rows`` count."""
    levels = {
        node: _levels(node, values[node], rows)
        for node in terms.variables
        if isinstance(values[node], Factor | Logical)
    }
    indicators = _indicator_coded(terms, set(levels), intercept)
    names: list[str] = []
    parts, columns, references = {}, {}, {}
    polynomial: dict[str, None] = {}
    for term in terms.products:
        widths = [
            len(levels[node]) - ((term, node) not in indicators)
            if node in levels
            else prod(v.raw(values[node]).shape[1:])
            for node in term
        ]
        check_size(len(names) + prod(widths))
        coded, pieces = [], []
        for node, width in zip(term, widths, strict=True):
            name, coding = deparse(node), None
            if node not in levels:
                endings = [str(i + 1) for i in range(width)] if width > 1 else [""]
            elif (term, node) in indicators:
                coding, endings = np.eye(width), list(levels[node])
            else:
                factor = v.as_factor(values[node])
                contrast = contrast_of(factor, levels[node], name)
                coding, endings = contrast_columns(contrast, levels[node])
                if contrast.kind == "treatment":
                    references[name] = str(contrast.base)
                elif factor.contrast is None:
                    polynomial[name] = None
            coded.append(_Part(node, coding))
            pieces.append([name + ending for ending in endings])
        label = ":".join(map(deparse, term))
        parts[label], columns[label] = (
            tuple(coded),
            tuple(len(names) + i for i in range(prod(widths))),
        )
        names += [":".join(reversed(choice)) for choice in product(*reversed(pieces))]
    return Layout(tuple(names), parts, columns, terms.variables, levels, references, (*polynomial,))


def _levels(node: Node, value: Value, rows: Array | slice) -> tuple[str, ...]:
    if isinstance(value, Logical):
        return ("FALSE", "TRUE")
    levels = v.observed(v.as_factor(value), rows)
    if len(levels) < 2:
        raise IcenpyError(
            f"{deparse(node)} has only one level, {levels[0]!r}, in the rows that are used, so "
            "there is nothing to compare. Remove it from the formula."
        )
    return levels


def _indicator_coded(
    terms: Terms, factors: set[Node], intercept: bool
) -> set[tuple[tuple[Node, ...], Node]]:
    """The factors within terms that get a column for every level, by R's rule.

    Contrasts are enough when an earlier term holds the rest of this one. Without an intercept,
    the first factor stands in for it.
    """
    earlier: dict[frozenset[Node], None] = {frozenset(): None}
    coded = set()
    for term in terms.products:
        for node in term:
            if node in factors:
                rest = frozenset(term) - {node}
                if not (intercept and (rest in earlier or any(rest <= one for one in earlier))):
                    coded.add((term, node))
                intercept = True
        earlier[frozenset(term)] = None
    return coded
