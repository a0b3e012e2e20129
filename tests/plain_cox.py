"""The Cox likelihood with a jump at every bound, written slowly, on a table of subjects by times.

The data are long, with columns id, start, entry, l, u and w, and bounds that are not negative.
"""

import numpy as np


class PlainCox:
    def __init__(self, data, design):
        """``design(records, t)`` gives the covariates at time t, from each subject's record."""
        data = data.sort_values(["id", "start"])
        first = data.groupby("id").head(1).set_index("id")
        self.weights = first.w.to_numpy(float)
        entry, lower, upper = (first[name].to_numpy()[:, None] for name in ("entry", "l", "u"))
        times = np.unique([entry, lower, upper])
        self.times = times[(times > 0) & np.isfinite(times)]
        exact = lower == upper
        survived = np.where(exact, self.times < lower, self.times <= lower)
        self.survived = survived & (self.times > entry)
        self.within = ~survived & (self.times <= upper) & np.isfinite(upper) & (self.times > entry)
        # The best jump is infinite where nobody is known to survive, and then an event is certain.
        certain = self.within[:, ~self.survived.any(axis=0)].any(axis=1)
        self.within[certain] = False
        self.events = self.within.any(axis=1)

        def records_at(time):
            held = data[(data.start < time) | ~data.id.duplicated()]
            return held.drop_duplicates("id", keep="last")

        self.x = np.stack([np.column_stack(design(records_at(t), t)) for t in self.times], axis=1)

    def rows(self, beta, jumps):
        """Each subject's log-likelihood."""
        hazards = np.exp(self.x @ beta) * jumps
        within = np.where(self.events, (hazards * self.within).sum(axis=1), np.inf)
        return np.log(-np.expm1(-within)) - (hazards * self.survived).sum(axis=1)

    def profile(self, beta):
        """The log-likelihood at the best jumps, by a general optimiser."""
        from scipy.optimize import minimize

        risk = np.exp(self.x @ beta)
        at_risk = self.weights @ (risk * self.survived)
        table = (risk * self.within)[self.events]
        weights = self.weights[self.events]

        def loss(jumps):
            within = table @ jumps
            value = at_risk @ jumps - weights @ np.log(-np.expm1(-within))
            return value, at_risk - (weights / np.expm1(within)) @ table

        start = np.full(self.times.size, 1 / self.times.size)
        limits = [(1e-13, None)] * start.size
        options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 5000, "maxcor": 30}
        return -minimize(loss, start, jac=True, bounds=limits, options=options).fun


def random_records(rng, n, exact=0.2, late=0.5, digits=2):
    """Simulated long data with weights, ties, every kind of censoring and changes at any time."""
    import pandas as pd

    entry = np.where(rng.random(n) < late, rng.uniform(0, 1, n).round(digits), 0)
    visits = entry[:, None] + np.cumsum(rng.uniform(0.1, 1, (n, 3)), axis=1).round(digits)
    visits = visits.round(digits)
    time = entry + 0.1 + rng.exponential(1.2, n)
    bounds = np.column_stack([entry, visits, np.full(n, np.inf)])
    passed = (visits < time[:, None]).sum(axis=1)
    lower, upper = bounds[np.arange(n), passed], bounds[np.arange(n), passed + 1]
    lower = np.where((rng.random(n) < exact) & np.isfinite(upper), upper, lower)
    subjects = pd.DataFrame({"id": np.arange(n), "entry": entry, "l": lower, "u": upper})
    subjects = subjects.assign(w=rng.integers(1, 4, n), z=rng.integers(2, size=n))
    starts = np.cumsum(rng.uniform(0.1, 1, (n, 3)), axis=1).round(digits).ravel()
    return (
        subjects.loc[np.arange(n).repeat(3)]
        .reset_index(drop=True)
        .assign(start=starts, x=rng.normal(size=3 * n))
    )
