"""An illness that is seen only at visits, and death, which is seen when it happens."""

import numpy as np
import pandas as pd

from icenpy._typing import Array, Seed
from icenpy.arguments import check_choice, check_count, make_rng
from icenpy.datasets.simulate.inspection import bracket

WEIBULLS = {"illness": (1.5, 8.0, 0.5), "death": (1.5, 12.0, 0.2), "ill_death": (1.2, 3.0, 0.6)}
"""Each transition's shape, scale and log hazard ratio."""


def sim_illness_death(n: int = 500, visits: str = "random", *, seed: Seed = None) -> pd.DataFrame:
    """Simulate a cohort for `ic_idm`, in which many of the ill die before their next visit.

    The hazards are Weibull. Their shape, scale and log hazard ratio of ``x`` are 1.5, 8 and 0.5 for
    illness; 1.5, 12 and 0.2 for death without it; and 1.2, 3 and 0.6 for death after it. Follow-up
    ends at a time that is uniform from 8 to 12.

    Parameters
    ----------
    n : int
        Number of rows.
    visits : {"random", "scheduled"}
        Whether the gaps between visits are uniform from 1 to 3, or visits are due at 2, 4, ...
        and a tenth of them are missed.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    pandas.DataFrame
        The bounds of illness ``l`` and ``u``; ``t`` and ``died``; and ``x``, which is 0 or 1.

    Examples
    --------
    >>> import icenpy as ic
    >>> list(ic.sim_illness_death(100, seed=1))
    ['l', 'u', 't', 'died', 'x']
    """
    n, rng = check_count("n", n), make_rng(seed)
    check_choice("visits", visits, ("random", "scheduled"))
    x = np.arange(n) % 2

    def event_time(transition: str, start: Array | float = 0.0) -> Array:
        shape, scale, beta = WEIBULLS[transition]
        cumhaz = (start / scale) ** shape + rng.exponential(size=n) / np.exp(beta * x)
        return scale * cumhaz ** (1 / shape)

    illness, death = event_time("illness"), event_time("death")
    death = np.where(illness < death, event_time("ill_death", illness), death)
    last = np.minimum(death, rng.uniform(8, 12, n))
    seen = rng.uniform(1, 3, (n, 12)).cumsum(axis=1)
    if visits == "scheduled":
        seen = np.where(rng.random((n, 6)) < 0.1, np.inf, 2.0 * np.arange(1, 7))
    lower, upper = bracket(illness, np.sort(np.where(seen < last[:, None], seen, np.inf)))
    return pd.DataFrame({"l": lower, "u": upper, "t": last, "died": 1 * (death == last), "x": x})
