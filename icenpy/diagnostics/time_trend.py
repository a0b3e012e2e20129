"""The score and the information for adding x g(t) to the log hazard of a fitted model.

Let A be a row's cumulative hazard from its entry to its lower bound, and G that from there to its
upper bound. Its log-likelihood is -A + log(1 - exp(-G)). With primes for gradients,

    score = -A' + G' / (exp(G) - 1),        information = G' G'^T exp(G) / (exp(G) - 1)^2.

The terms of the observed information in A'' and G'' are left out: they have mean 0, and without
them it cannot be negative. g is a step function, so the integral of x g over the hazard is a sum.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from icenpy._typing import Array
from icenpy.formula import Rows
from icenpy.numerics.standardise import weighted_mean
from icenpy.results.curves import Curves, subject_blocks
from icenpy.results.fit_plots import entry_time
from icenpy.results.residuals import cox_snell, cumhaz_at_bounds, event_share
from icenpy.results.step_curves import strata_of

# How many steps g has. A step curve's jumps are its parameters; past this many, neighbours move
# together, which leaves the information all but the same.
_SMOOTH_PIECES = 30
_STEP_PIECES = 60
# Under a smooth curve, an exact time is an interval of this relative width.
_NARROW = 1e-6
_DIFFERENCE = 1e-3


@dataclass(frozen=True)
class Derivatives:
    """For n rows and k parameters: each row's score, and the root of its information."""

    score: Array
    root: Array

    @classmethod
    def of(cls, before: Array, within: Array, gain: Array) -> "Derivatives":
        """From A' and G' (n, k), and G (n,)."""
        gain = gain[:, None]
        relative = np.where(np.isinf(gain), 0.0, within / gain)
        share = event_share(gain)
        root = np.sqrt(share * (share + np.where(share > 0, gain, 0)))
        return cls(share * relative - before, root * relative)

    def efficient(self, kept: int, weights: Array) -> "Derivatives":
        """The last ``kept`` parameters', less what estimating the others takes from them."""
        weighted = np.sqrt(weights)[:, None] * self.root
        length = np.linalg.norm(weighted[:, :-kept], axis=0)
        length[length == 0] = 1.0
        slopes = np.linalg.lstsq(weighted[:, :-kept] / length, weighted[:, -kept:], rcond=1e-6)[0]
        projection = np.vstack([-slopes / length[:, None], np.eye(kept)])
        return Derivatives(self.score @ projection, self.root @ projection)


def trend_derivatives(fit: Any) -> tuple[Derivatives, Array]:
    """The efficient derivatives (n, p) in the trends, and the size (p,) that each is judged by."""
    data, curves, theta = fit._data, fit._curves, fit._estimate[None]
    rows = data.fitted.take(data.used)
    weights = data.weights
    centre = weighted_mean(rows.x, weights)
    trend = _Trend.of(fit, rows)
    p = centre.size
    if curves.smooth:
        width = np.maximum(rows.upper - rows.lower, _NARROW * rows.upper)
        rows = replace(rows, lower=np.where(np.isinf(width), rows.lower, rows.upper - width))
        cuts = _smooth_cuts(rows)
        # g itself is allowed for too, so that a misfit of the baseline is not laid on a covariate.
        own = _by_pieces(curves, theta, rows, cuts, trend.on(cuts), centre, free_pieces=False)
        model = _by_differences(curves, theta[0], fit._fit.root, rows)
        found = Derivatives(np.hstack([model.score, own.score]), np.hstack([model.root, own.root]))
    else:
        found = Derivatives(*np.zeros((2, len(weights), 2 * p)))
        strata = strata_of(rows)
        for stratum in np.unique(strata):
            members = np.flatnonzero(strata == stratum)
            some = rows.take(members)
            cuts = _step_cuts(curves, theta, some)
            own = _by_pieces(curves, theta, some, cuts, trend.on(cuts), centre, free_pieces=True)
            own = own.efficient(2 * p, weights[members])
            found.score[members] = own.score
            found.root[members] = own.root
    x = rows.x if rows.records is None else rows.records.x
    scale = x.std(axis=0) * np.sqrt(weights @ np.isfinite(rows.upper))
    return found.efficient(p, weights), scale


@dataclass(frozen=True)
class _Trend:
    """g(t): the probability of the event since ``start``, averaged over some fixed subjects."""

    curves: Curves
    theta: Array
    rows: Rows
    weights: Array
    start: float

    @classmethod
    def of(cls, fit: Any, rows: Rows) -> "_Trend":
        data = fit._data
        subjects = fit._population(replace(rows, records=None), data.weights)
        subjects = subjects.distinct().condensed(100)
        start = -np.inf if data.entry is None else entry_time(data.observations)
        return cls(fit._curves, fit._estimate[None], subjects.rows, subjects.weights, start)

    def on(self, cuts: Array) -> Array:
        """Its mean at the two ends of each piece. The first piece ends at the first cut."""
        times = np.maximum(np.append(self.start, cuts), self.start)
        cumhaz = self.curves.cumhaz(self.theta, self.rows, times[None, None])[0]
        # Within a first interval that has no lower bound, a step curve is missing.
        survival = np.nan_to_num(np.exp(cumhaz[:, :1] - cumhaz), nan=1.0)
        cdf = 1 - self.weights @ survival / self.weights.sum()
        return (cdf[:-1] + cdf[1:]) / 2


def _smooth_cuts(rows: Rows) -> Array:
    """Times spread over the events and up to the last bound, so that no row passes the last."""
    assert rows.lower is not None
    assert rows.upper is not None
    bounds = np.concatenate([rows.lower, rows.upper])
    bounds = np.unique(bounds[np.isfinite(bounds) & (bounds > 0)].astype(np.float32)).astype(float)
    places = np.linspace(0, bounds.size - 1, _SMOOTH_PIECES + 1)[1:-1]
    last = np.where(np.isfinite(rows.upper), rows.upper, rows.lower).max()
    return np.unique(np.append(np.interp(places, np.arange(bounds.size), bounds), last))


def _step_cuts(curves: Curves, theta: Array, rows: Rows) -> Array:
    """The ends of a stratum's finite jumps, or of runs of them."""
    row = replace(rows.take([0]), records=None)
    corners = np.unique(curves.corners(row))
    corners = corners[np.isfinite(corners)]
    cumhaz = curves.cumhaz(theta, row, corners[None, None])[0, 0]
    ends = corners[(np.diff(cumhaz, prepend=0) > 0) & np.isfinite(cumhaz)]
    return ends[::-1][:: 1 + ends.size // _STEP_PIECES][::-1]


def _by_pieces(
    curves: Curves,
    theta: Array,
    rows: Rows,
    cuts: Array,
    g: Array,
    centre: Array,
    free_pieces: bool,
) -> Derivatives:
    """The derivatives in log hazard ratios for g, or for each piece and for x; then for x g."""
    parts = []
    for block in subject_blocks(rows, 5 * (cuts.size + 1)):
        episodes, subject, begin, end = _episodes(rows.take(block))
        cumhaz = curves.cumhaz(theta, episodes, np.append(-np.inf, cuts)[None, None])[0]
        window = curves.cumhaz(theta, episodes, np.column_stack([begin, end])[None])[0]
        window[np.isinf(end), 1] = np.inf
        entry, lower, upper = np.clip(cumhaz_at_bounds(curves, theta, episodes)[:, 0], *window.T)
        x = episodes.x - centre
        firsts = np.flatnonzero(np.diff(subject, prepend=-1))
        sums = []
        for low, high in ((entry, lower), (lower, upper)):
            hazards = np.nan_to_num(np.diff(np.clip(cumhaz, low[:, None], high[:, None])))
            total, timed = hazards.sum(axis=1, keepdims=True), hazards @ g[:, None]
            columns = [hazards, total * x, timed * x] if free_pieces else [timed, timed * x]
            sums.append(np.add.reduceat(np.hstack(columns), firsts))
        gain = np.add.reduceat(np.where(upper == lower, 0.0, upper - lower), firsts)
        parts.append(Derivatives.of(sums[0], sums[1], gain))
    return Derivatives(np.vstack([p.score for p in parts]), np.vstack([p.root for p in parts]))


def _episodes(rows: Rows) -> tuple[Rows, Array, Array, Array]:
    """A row with fixed covariates for each record: its subject, and the times (begin, end]."""
    records = rows.records
    if records is None:
        forever = np.full(len(rows.index), np.inf)
        return rows, np.arange(forever.size), -forever, forever
    repeated = replace(rows, records=None).take(records.subject)
    return replace(repeated, x=records.x, offset=records.offset), records.subject, *records.spans()


def _by_differences(curves: Curves, theta: Array, root: Array, rows: Rows) -> Derivatives:
    """The derivatives in a smooth model's own parameters, along the columns of ``root``."""
    steps = _DIFFERENCE * root.T
    lower, upper = cox_snell(curves, theta + np.vstack([0 * theta, steps, -steps]), rows)
    gain = upper - lower

    def gradient(values: Array) -> Array:
        above, below = np.split(values[1:], 2)
        return (above - below).T / (2 * _DIFFERENCE)

    return Derivatives.of(gradient(lower), gradient(gain), gain[0])
