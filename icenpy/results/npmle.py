"""The NPMLE of each group's survival curve, as the parts of a result."""

from collections.abc import Sequence
from dataclasses import replace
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
from icenpy.results.late_entry import curves_start, own_start, reported_curve, whole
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
        curve, said = reported_curve(own, group, origin, start_time, which)
        reported.append(curve)
        cautions += said

    converged = all(one.npmle.converged for own in stretches for one in own)
    uncertainty = _uncertainty(reported, sample, closed, start_time, converged)
    if start_time is not None:
        entire = _uncertainty([whole(one) for one in reported], sample, closed, None, converged)
        uncertainty = replace(uncertainty, whole=(entire.curves, entire))
    return NpmleParts(uncertainty.curves, uncertainty, stretches, cautions)


def _uncertainty(
    reported: Sequence[Stretch | Conditional],
    sample: Observations,
    closed: Closed,
    start_time: float | None,
    converged: bool,
) -> StepUncertainty:
    curves = StepCurves(
        LINKS["ph"],
        from_origin([one.steps for one in reported], sample),
        closed,
        np.zeros(0),
        find_inspections=partial(_inspections, reported),
        first_entry=curves_start(sample, start_time),
        stratum_starts=[own_start(one) for one in reported],
        start_time=start_time,
    )
    levels = np.concatenate([one.levels for one in curves.steps])
    root = np.zeros((0, 0)) if converged else None
    return StepUncertainty(curves, levels, root, partial(_level_errors, reported))


def _inspections(reported: Sequence[Stretch | Conditional]) -> list[Inspections]:
    return [one.inspections() for one in reported]


def _level_errors(reported: Sequence[Stretch | Conditional]) -> list[LevelErrors]:
    return [one.errors() for one in reported]
