"""Three groups with proportional hazards, in the design of Çetinyürek Yavuz and Lambert."""

import numpy as np
import pandas as pd

from icenpy._typing import Array, Seed
from icenpy.arguments import check_between, check_choice, check_count, make_rng
from icenpy.datasets.simulate.inspection import bracket
from icenpy.errors import IcenpyError

SHAPE, SCALE = 5.0, 70.0
BETA = {"x1": 1.5, "x2": 2.0}
# A gamma width with this scale has a variance of a fifth of its mean.
_WIDTH_SCALE = 0.2


def sim_pspline(
    n: int = 300,
    width: float = 6,
    t_cens: float | None = 83,
    design: str = "visits",
    *,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate the study on which `ic_pspline` was first tested.

    There are three groups of equal size. The baseline group has the survival function
    ``exp(-(t / 70) ** 5)``, and the other two have the log hazard ratios 1.5 (``x1``) and 2
    (``x2``). The widths of intervals are gamma, with a variance of a fifth of their mean.

    Parameters
    ----------
    n : int
        Number of rows.
    width : float
        The mean width of an interval, 1 or more. The paper has 6, 10, 15, 19 and 23.
    t_cens : float or None
        The end of the study, or None to follow everyone to the event. 83, 77, 71 and 65 leave
        10%, 20%, 35% and 50% of the baseline group without an event.
    design : {"visits", "paper"}
        With ``"visits"``, each subject has visits that are independent of the event, the first at
        a uniform share of a gap. With ``"paper"``, an interval is placed at random around each
        event. If it reaches past ``t_cens`` the row is right-censored at its lower bound or at
        ``t_cens``, whichever is earlier; that censoring depends on the event time.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    pandas.DataFrame
        Columns ``l``, ``u``, ``x1`` and ``x2``.

    Examples
    --------
    >>> import icenpy as ic
    >>> data = ic.sim_pspline(300, width=23, t_cens=65, seed=1)
    >>> data.shape, bool(data["l"].max() <= 65)
    ((300, 4), True)
    """
    n, width = check_count("n", n), check_between("width", width, 0)
    if width < 1:
        raise IcenpyError(f"width must be at least 1, as the times are around 60; got {width:g}.")
    end = np.inf if t_cens is None else check_between("t_cens", t_cens, 0)
    check_choice("design", design, ("visits", "paper"))
    rng, group = make_rng(seed), np.arange(n) % 3
    times = SCALE * (rng.exponential(size=n) / np.exp([0, *BETA.values()])[group]) ** (1 / SHAPE)

    def widths() -> Array:
        return rng.gamma(width / _WIDTH_SCALE, _WIDTH_SCALE, n)

    if design == "paper":
        span = widths()
        lower = times - rng.random(n) * span
        upper = lower + span
    else:
        visits = [rng.random(n) * widths()]
        while (visits[-1] < times).any():
            visits.append(visits[-1] + widths())
        schedule = np.column_stack(visits)
        lower, upper = bracket(times, np.where(schedule > end, np.inf, schedule))
    return pd.DataFrame(
        {"l": lower.clip(0, end), "u": np.where(upper > end, np.inf, upper)}
        | {name: (group == place).astype(int) for place, name in enumerate(BETA, 1)}
    )
