"""Refusing designs whose coefficients cannot be told apart, whatever their units."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from icenpy._typing import Array
from icenpy.errors import IcenpyError, counted, listing

# The share of a column that others must leave unexplained, as in R's lm.
_TOLERANCE = 1e-7
# Variation this small beside a column's size is rounding error.
_ROUNDING = 1e-14
_SAMPLE_CELLS = 32_768


def check_rank(x: Array, names: Sequence[str], strata: Array | None = None) -> None:
    """Raise if a column is constant, or follows from the others and the baseline (or strata)."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise IcenpyError(
            f"Two columns of the design are both named {repeated[0]}. Rename a variable or a level."
        )
    if x.shape[1] >= x.shape[0] > 1:
        raise IcenpyError(
            f"The formula gives {counted(x.shape[1], 'column')} ({listing(names)}) for only "
            f"{counted(x.shape[0], 'row')}. Use fewer covariates, or factors with fewer levels."
        )
    # Columns that are independent in some of the rows are independent in all of them.
    samples = (x[:: 1 + x.size // _SAMPLE_CELLS], x)
    if names and (strata is not None or not any(map(_clearly_independent, samples))):
        _find_dependence(x, names, strata)


def _find_dependence(x: Array, names: Sequence[str], strata: Array | None) -> None:
    size = np.abs(x).max(axis=0)
    scaled = x / np.where(size > 0, size, 1)
    scaled -= scaled[0].copy()
    _refuse_constant(scaled, names, "")
    codes = np.zeros(len(x), np.intp) if strata is None else strata
    counts = np.bincount(codes)
    members = np.empty(counts.size, np.intp)
    members[codes] = np.arange(codes.size)
    scaled -= scaled[members][codes]
    _refuse_constant(scaled, names, " within each stratum")
    for column in scaled.T:
        column -= (np.bincount(codes, column) / counts)[codes]
    norms = np.linalg.norm(scaled, axis=0)
    scaled /= norms
    r = np.asarray(np.linalg.qr(scaled, mode="r"))
    noise = np.maximum.accumulate(_ROUNDING * np.sqrt(len(x)) / norms)
    lost = np.flatnonzero(np.abs(np.diag(r)) < np.clip(noise, _TOLERANCE, 1e-3))
    if lost.size:
        j = int(lost[0])
        shares = np.abs(np.linalg.solve(r[:j, :j], r[:j, j]))
        partners = [names[i] for i in np.flatnonzero(shares > 1e-6 * shares.max()).tolist()]
        crossed = "; for every pair of levels, write a * b" if ":" in names[j] else ""
        raise IcenpyError(
            f"{names[j]} is collinear with {listing(partners, 8)} and the "
            f"{'baseline' if strata is None else 'strata'}, so their effects cannot be told "
            f"apart. Remove one of them from the formula{crossed}."
        )


def _refuse_constant(differences: Array, names: Sequence[str], where: str) -> None:
    flat = np.abs(differences).max(axis=0) <= _ROUNDING
    if constant := [name for name, is_flat in zip(names, flat, strict=True) if is_flat]:
        raise IcenpyError(
            f"{listing(constant)} {'is' if len(constant) == 1 else 'are'} "
            f"constant{where} in the rows that are used, so no effect can be estimated. Remove "
            "that from the formula, or merge levels if a combination of them has no rows."
        )


def _clearly_independent(sample: Array) -> bool:
    """A quick test by the correlation matrix, which passes nearly every real design."""
    with np.errstate(all="ignore"):
        centred = sample - sample.mean(axis=0)
        gram = centred.T @ centred
        norms = np.sqrt(np.diag(gram))
        varies = norms > 1e-8 * np.sqrt(len(sample)) * np.abs(sample[0])
        correlation = gram / norms / norms[:, None]
    usable = varies.all() and np.isfinite(correlation).all()
    return bool(usable and np.linalg.eigvalsh(correlation)[0] > 1e-6)
