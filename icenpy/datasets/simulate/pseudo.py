"""The simulation designs of Han, Andrei and Tsui (2010)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from icenpy._typing import Array, Seed
from icenpy.arguments import check_choice, check_count, make_rng
from icenpy.datasets.simulate.inspection import bracket

_Draw = Callable[[np.random.Generator, int], Array]
_VISITS = 12


def _coin(rng: np.random.Generator, n: int) -> Array:
    return rng.integers(2, size=n)


def _uniform(least: float) -> _Draw:
    return lambda rng, n: rng.uniform(least, least + 1, n)


def _normal(mean: float) -> _Draw:
    return lambda rng, n: rng.normal(mean, np.sqrt(0.5), n)


@dataclass(frozen=True)
class Design:
    """One scenario."""

    z1: _Draw
    z2: _Draw
    params: tuple[float, float]
    """With the signs that `pseudo_reg` reports."""
    time: Callable[[Array, Array], Array]
    """The time at which a subject with linear predictor eta reaches the cumulative hazard H."""
    width: float
    """The paper's W, over the interquartile range of the times."""
    quartiles: tuple[float, float]
    """Of the event times in the population."""

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
        """The event times and the two covariates."""
        z1, z2 = self.z1(rng, n), self.z2(rng, n)
        return self.time(rng.exponential(size=n), self.params[0] * z1 + self.params[1] * z2), z1, z2

    def sample(self, rng: np.random.Generator, n: int, censoring: str) -> pd.DataFrame:
        """What `sim_pseudo` returns."""
        times, z1, z2 = self.draw(rng, n)
        width = self.width * (self.quartiles[1] - self.quartiles[0])
        lower = upper = times
        if censoring == "paper":
            below, above = rng.uniform(0, 2 * width, (2, n))
            lower, upper = np.maximum(times - below, 0), times + above
        elif censoring == "visits":
            lower, upper = bracket(times, rng.uniform(0, 3 * width, (n, _VISITS)).cumsum(axis=1))
        return pd.DataFrame({"l": lower, "u": upper, "z1": z1, "z2": z2})


def _hazards(power: float) -> Callable[[Array, Array], Array]:
    """The baseline hazard is t ** (power - 1)."""
    return lambda cumhaz, eta: (power * cumhaz * np.exp(-eta)) ** (1 / power)


def _odds(cumhaz: Array, eta: Array) -> Array:
    return np.log1p(np.expm1(cumhaz) * np.exp(eta))


def _gompertz(cumhaz: Array, eta: Array) -> Array:
    return np.log1p(cumhaz) * np.exp(eta)


DESIGNS = {
    ("ph", "A"): Design(_coin, _normal(3), (0.5, -1.0), _hazards(4), 1.0, (1.97, 3.14)),
    ("ph", "B"): Design(_coin, _normal(3), (0.5, -1.0), _hazards(5), 1.0, (1.8, 2.61)),
    ("po", "A"): Design(_uniform(1), _uniform(2), (-1.0, -2.0), _odds, 0.3, (0.000453, 0.00498)),
    ("po", "B"): Design(_uniform(1), _coin, (-1.0, -1.0), _odds, 0.3, (0.0407, 0.364)),
    ("aft", "A"): Design(_uniform(2), _coin, (1.0, -0.5), _gompertz, 0.5, (2.24, 8.49)),
    ("aft", "B"): Design(_uniform(2), _normal(2), (1.0, 0.5), _gompertz, 0.5, (7.62, 30.1)),
}


def sim_pseudo(
    n: int = 100,
    model: str = "ph",
    scenario: str = "A",
    censoring: str = "paper",
    *,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate a design with which Han, Andrei and Tsui (2010) tested the method of `pseudo_reg`.

    The true coefficients have the signs that `pseudo_reg` reports. For ``"ph"`` and ``"po"`` the
    paper's signs are the opposite. N(m, 0.5) has variance 0.5.

    | Model, scenario | Baseline | z1 | z2 | Coefficients | W / IQR |
    |---|---|---|---|---|---|
    | ph, A | hazard t^3 | Bernoulli(0.5) | N(3, 0.5) | 0.5, -1 | 1 |
    | ph, B | hazard t^4 | Bernoulli(0.5) | N(3, 0.5) | 0.5, -1 | 1 |
    | po, A | exponential | U(1, 2) | U(2, 3) | -1, -2 | 0.3 |
    | po, B | exponential | U(1, 2) | Bernoulli(0.5) | -1, -1 | 0.3 |
    | aft, A | Gompertz(1, 1) | U(2, 3) | Bernoulli(0.5) | 1, -0.5 | 0.5 |
    | aft, B | Gompertz(1, 1) | U(2, 3) | N(2, 0.5) | 1, 0.5 | 0.5 |

    Parameters
    ----------
    n : int
        Number of rows.
    model : {"ph", "po", "aft"}
        The paper's Table 1, 2 or 3. The links are ``"cloglog"``, ``"logit"`` and ``"gompertz"``.
    scenario : {"A", "B"}
        As in that table.
    censoring : {"paper", "visits", "none"}
        ``"paper"`` puts each bound U(0, 2 W) away from the event, where W is a multiple of the
        population's interquartile range (IQR); such intervals depend on the event time.
        ``"visits"`` has 12 visits that do not, with gaps of U(0, 3 W), which gives intervals
        of the same mean width, 2 W. ``"none"`` gives exact times.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable. One seed gives the same event times under every censoring.

    Returns
    -------
    pandas.DataFrame
        Columns ``l``, ``u``, ``z1`` and ``z2``.

    Examples
    --------
    >>> import icenpy as ic
    >>> data = ic.sim_pseudo(100, "po", "B", "visits", seed=1)
    >>> list(data), len(data)
    (['l', 'u', 'z1', 'z2'], 100)
    """
    n, rng = check_count("n", n), make_rng(seed)
    check_choice("model", model, ("ph", "po", "aft"))
    design = DESIGNS[model, check_choice("scenario", scenario, ("A", "B"))]
    check_choice("censoring", censoring, ("paper", "visits", "none"))
    return design.sample(rng, n, censoring)
