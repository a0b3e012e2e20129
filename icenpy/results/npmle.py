"""The NPMLE of each group's survival curve, as the parts of a result."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from icenpy.numerics.links import LINKS
from icenpy.numerics.observations import Observations, time_origin
from icenpy.numerics.turnbull.cells import Closed, members
from icenpy.numerics.turnbull.conditional import Conditional
from icenpy.numerics.turnbull.inspections import Inspections
from icenpy.numerics.turnbull.steps import LevelErrors
from icenpy.numerics.turnbull.stretches import Solver, Stretch, fit_stretches
from icenpy.results.late_entry import entry_cautions, from_start_time, skipped_caution
from icenpy.results.nonparametric import StepUncertainty, from_origin
from icenpy.results.step_curves import StepCurves


class NpmleParts(NamedTuple):
    curves: StepCurves
    uncertainty: StepUncertainty
    stretches: list[list[Stretch]]
    """Each group's fits."""
    cautions: list[str]


def npmle_parts(
    sample: Observations,
    closed: Closed = (False, True),
    start_time: float | None = None,
    whose: Sequence[str] | None = None,
    solver: Solver = Solver(),  # noqa: B008
) -> NpmleParts:
    """Fit a curve to each ``sample.group``. In messages ``whose`` follows the words "The curve"."""
    origin = time_origin(sample.lower, sample.upper)
    stretches = []
    reported: list[Stretch | Conditional] = []
    cautions = []
    for code, rows in enumerate(members(sample.group)):
        which = "" if whose is None else whose[code]
        group = sample.take(rows)
        stretches.append(own := fit_stretches(group, closed, solver))
        asked = 0 if start_time is None else sum(one.begins <= start_time for one in own) - 1
        stretch = next(one for one in own[asked:] if not one.empty)
        if stretch is not own[asked]:
            cautions.append(skipped_caution(own[asked], stretch, which))
        if start_time is not None and start_time > max(stretch.first_entry, origin):
            reported.append(from_start_time(stretch, start_time, which))
        else:
            reported.append(stretch)
        cautions.extend(entry_cautions(group, reported[-1].steps, stretch.resumes, which))

    start = -np.inf if sample.entry is None else float(sample.entry.min())
    if start_time is not None and start_time > origin:
        start = max(start, start_time)
    curves = StepCurves(
        LINKS["ph"],
        from_origin([one.steps for one in reported], sample),
        closed,
        np.zeros(0),
        find_inspections=partial(_inspections, reported),
        first_entry=start,
    )
    levels = np.concatenate([one.levels for one in curves.steps])
    converged = all(one.npmle.converged for own in stretches for one in own)
    root = np.zeros((0, 0)) if converged else None
    uncertainty = StepUncertainty(curves, levels, root, partial(_level_errors, reported))
    return NpmleParts(curves, uncertainty, stretches, cautions)


def _inspections(reported: Sequence[Stretch | Conditional]) -> list[Inspections]:
    return [one.inspections() for one in reported]


def _level_errors(reported: Sequence[Stretch | Conditional]) -> list[LevelErrors]:
    return [one.errors() for one in reported]
