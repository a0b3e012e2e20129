"""What can go wrong in a regression on pseudo-values without its equations showing it."""

import numpy as np

from icenpy._typing import Array
from icenpy.errors import counted, listing
from icenpy.formula import ModelData
from icenpy.inference.wald import critical_value
from icenpy.models.pseudo_reg.solver import Regression

# A bias of this many standard errors takes a 95% confidence interval's coverage down to 92%.
_TOLERABLE_BIAS = 0.5


def one_sided_groups(data: ModelData, times: Array, origin: float) -> tuple[Array, str | None]:
    """The coefficients (p,) that involve a group whose survival may be 1, or 0, at every time.

    Such a group's ratio is 0 or infinite, yet its pseudo-values give a finite one.
    """
    no_event = np.isinf(data.upper) | (data.lower > times[-1])
    no_event |= (data.lower == times[-1]) & (data.lower < data.upper)
    no_survivor = (data.lower <= origin) | (data.upper <= times[0])
    involved = np.zeros(len(data.names), dtype=bool)
    terms = [list(columns) for columns in data.term_columns.values()]
    # Groups are the levels of a factor, or the cells of a model that has every interaction.
    for columns in [*terms, list(range(involved.size))] if terms else []:
        x = data.x[:, columns]
        if np.unique(x[:, 0]).size > len(columns) + 1:
            continue
        patterns, group = np.unique(x, axis=0, return_inverse=True)
        if len(patterns) != len(columns) + 1:
            continue
        group = group.ravel()
        extreme = (np.bincount(group, ~no_event) == 0) | (np.bincount(group, ~no_survivor) == 0)
        # How each coefficient depends on each group's mean.
        contrasts = np.abs(
            np.linalg.pinv(np.column_stack([np.ones(len(patterns)), _unit(patterns)]))
        )
        involved[columns] |= (contrasts[1:, extreme] > 1e-8).any(axis=1)
    if not involved.any():
        return involved, None
    return involved, (
        f"There is no finite estimate for {listing(np.array(data.names)[involved], 10)}, whatever "
        "number the pseudo-observations give: a group has no event by the last time, or nobody "
        "known to be free of it at the first. Choose other times, merge that group with another, "
        'or use link="identity".'
    )


def lone_rows_message(data: ModelData, leverage: Array) -> str | None:
    """A warning for rows that the model fits exactly, whose variance a sandwich takes as 0."""
    if not (lone := leverage > 1 - 1e-8).any():
        return None
    return (
        f"A coefficient rests on a single row ({counted(lone.sum(), 'such row')}: "
        f"{listing(data.index[lone])}), so its sandwich standard error is far too small. "
        "Merge rare levels."
    )


def forms_message(data: ModelData, transformed: Regression, link: Regression) -> str | None:
    """A warning if the two forms disagree about a coefficient.

    The transformed form is close to the link form's linear approximation at the NPMLE, so it fails
    where subjects' curves are far from that. A difference counts if it is both real, by the
    standard error of the difference itself, and large, putting one estimate outside the other's
    95% confidence interval.
    """
    if link.doubtful or link.undetermined.any():
        return None
    se = [np.linalg.norm(fit.influence, axis=0) for fit in (transformed, link)]
    se_of_difference = np.linalg.norm(transformed.influence - link.influence, axis=0)
    allowed = critical_value(0.05, link.gee.robust.df) * np.maximum(
        se_of_difference, np.minimum(*se)
    )
    apart = np.flatnonzero(np.abs(transformed.beta - link.beta) > allowed)
    if not apart.size:
        return None
    pairs = listing(
        f"{data.names[j]} ({transformed.beta[j]:.3g} against {link.beta[j]:.3g})" for j in apart
    )
    return (
        'The default form="transformed" and form="link" disagree by more than their standard '
        f"errors allow, for {pairs}. The transformed form distorts large effects, and the fitted "
        'curves and medians with them: use form="link", or ic_sp. The two also differ if an effect '
        "changes between the times, which fits at single times will show."
    )


def shrinkage_message(data: ModelData, fit: Regression, shrunken: Array) -> str | None:
    """A warning if the transformed form would be biased, were its own estimates the truth.

    It holds where the link form is too unsteady to compare with, as at the largest effects.
    """
    bias = np.abs(shrunken - fit.beta)
    biased = bias > _TOLERABLE_BIAS * np.linalg.norm(fit.influence, axis=0)
    if not biased.any():
        return None
    return (
        'At effects this large the default form="transformed" is biased, by over half a standard '
        f"error for {listing(np.array(data.names)[biased])}. Its confidence intervals and fitted "
        'curves cannot be trusted: use form="link", or ic_sp.'
    )


def _unit(x: Array) -> Array:
    return (x - x.mean(axis=0)) / x.std(axis=0)
