"""What `rmst` and `standardize` take from a curve: its values at some times, or its area."""

from dataclasses import dataclass

import numpy as np

from icenpy._typing import Array
from icenpy.errors import IcenpyError, listing
from icenpy.formula import Rows
from icenpy.numerics.observations import Observations
from icenpy.results import quadrature
from icenpy.results.curves import Curves, evaluate
from icenpy.results.estimates import Scale
from icenpy.results.inspections import inspection_times
from icenpy.results.population import Population
from icenpy.results.quadrature import Rule
from icenpy.results.step_curves import strata_of

# How many values of a curve are worked out for an estimate, and for each vector of parameters.
_FOR_ESTIMATE = 10_000_000
_FOR_VARIATION = 2500
# How many subjects, from the lowest risk to the highest, decide where an integral is evaluated.
_TYPICAL = 32
# On the whole real line, an integral starts where the cumulative hazard reaches this.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Functional:
    """``fun`` at the times ``q``: "surv", "cdf", or "rmst" for the mean of min(T, q)."""

    curves: Curves
    estimate: Array
    observations: Observations
    fun: str
    q: Array
    start: float = 0.0
    """The time before which there is no event, and from which an area is taken."""

    @property
    def integrand(self) -> str:
        return "surv" if self.fun == "rmst" else self.fun

    @property
    def scale(self) -> Scale:
        if self.fun != "rmst":
            return Scale("log-log", complement=self.fun == "cdf")
        return Scale("log-log", self.q) if self.start == 0 else Scale("identity")

    def rules(self, subjects: Population) -> tuple[Rule, Rule]:
        """The rules for the estimate and for its variation, for subjects who share a step curve."""
        seen = None
        if not self.curves.smooth:
            seen = inspection_times(self.observations, strata_of(subjects.rows)[0])
        if self.fun != "rmst":
            return quadrature.at_times(self.q), quadrature.at_times(self.q, seen)
        rows = typical_rows(subjects)
        corners = self.curves.corners(rows)
        if seen is not None:
            exact = quadrature.step_area(self.start, self.q, corners)
            return exact, quadrature.bounded_area(self.start, self.q, seen)

        def survival(times: Array) -> Array:
            return evaluate(self.curves, "surv", self.estimate[None], rows, times)[0]

        rule = quadrature.smooth_area(survival, self.start, self.q, corners)
        return rule, rule

    def parts(self, subjects: Population) -> list[Array]:
        """The positions of the subjects who can share `rules`."""
        strata = strata_of(subjects.rows) * (not self.curves.smooth)
        return [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]

    def of_each(self, rule: Rule, theta: Array, rows: Rows) -> Array:
        """Each subject's values (1 or 3, d, m, r)."""
        curve = evaluate(self.curves, self.integrand, theta, rows, rule.nodes)
        return self.start + curve @ rule.weights[:, None]

    def mean(self, subjects: Population, theta: Array) -> tuple[Array, Array]:
        """The subjects' mean (r,) at the estimate, and (1 or 3, d, r) at ``theta``.

        The second comes from a few who stand for the rest, and is moved by what that changes at
        the estimate.
        """

        def total(some: Population, rule: Rule, theta: Array) -> Array:
            return some.total(self.curves, self.integrand, theta, rule.nodes) @ rule.weights

        fitted = self.estimate[None]
        estimates, values = [], []
        for part in map(subjects.take, self.parts(subjects)):
            exact, rule = self.rules(part)
            many = part.condensed(max(500, _FOR_ESTIMATE // max(exact.nodes.size, rule.nodes.size)))
            few = part.representatives(max(20, _FOR_VARIATION // rule.nodes.size))
            estimates.append(total(many, exact, fitted))
            in_full = estimates[-1] if rule is exact else total(many, rule, fitted)
            values.append(total(few, rule, theta) + in_full - total(few, rule, fitted))
        weight = subjects.weights.sum()
        estimate = np.sum(estimates, axis=0)[0, 0] / weight
        return self.start + estimate, self.start + np.sum(values, axis=0) / weight


def typical_rows(subjects: Population) -> Rows:
    """A few subjects, from the lowest risk to the highest."""
    order = np.argsort(subjects.risk)
    places = np.linspace(0, order.size - 1, _TYPICAL).round().astype(int)
    return subjects.rows.take(order[np.unique(places)])


def first_time(curves: Curves, theta: Array, subjects: Population) -> float:
    """Where the area under the subjects' curves starts: at 0, unless an event can come before."""
    if not curves.smooth:
        corners = curves.corners(subjects.rows)
        if np.isneginf(corners).any():
            raise IcenpyError(
                "The curve has mass in an interval with no lower bound, so its restricted mean is "
                "not bounded below. Give the left-censored rows a finite lower bound."
            )
        return float(corners.min(initial=0))
    rows = typical_rows(subjects)
    if not curves.cumhaz(theta[None], rows, np.zeros((1, 1, 1))).any():
        return 0.0
    return float(curves.time_at(theta[None], rows, np.full((1, 1, 1), _NEGLIGIBLE)).min(initial=0))


def require_described(curves: Curves, rows: Rows, q: Array) -> None:
    """Raise if some of the times ``q`` lie past what the curves of ``rows`` describe."""
    if (horizon := curves.horizon(rows).min()) < q.max():
        raise IcenpyError(
            f"q={listing(f'{time:g}' for time in q[q > horizon])} is past {horizon:g}, the last "
            f"time that the fit describes. Give a horizon q of at most {horizon:.10g}, or "
            "extrapolate with a parametric model (ic_par)."
        )
