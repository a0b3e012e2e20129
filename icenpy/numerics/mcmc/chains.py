"""Running several seeded chains, on one core or many."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from icenpy.parallel import progress_bar, run_tasks

_Outcome = TypeVar("_Outcome")

Advance = Callable[[int], object]
"""Tells the progress bar that so many more iterations are done."""


def run_chains(
    chain: Callable[[np.random.Generator, Advance], _Outcome],
    count: int,
    iterations: int,
    rng: np.random.Generator,
    *,
    n_jobs: int | None,
    progress: bool,
) -> list[_Outcome]:
    """Call ``chain(generator, advance)`` ``count`` times; each call runs ``iterations``.

    ``chain`` is sent to the workers by cloudpickle. It takes all its randomness from the generator
    and keeps nothing between calls, so its outcomes are the same for every ``n_jobs``.
    """
    from joblib import effective_n_jobs

    seeds = np.random.SeedSequence(rng.integers(2**32, size=4)).spawn(count)
    # A worker cannot reach the bar, which then moves a whole chain at a time.
    here = effective_n_jobs(n_jobs) == 1
    with progress_bar(count * iterations, "Sampling", progress if here else False) as bar:
        return run_tasks(
            partial(_run, chain, bar.update if here else unwatched),
            seeds,
            n_jobs=n_jobs,
            progress=False if here else progress,
            description="Sampling",
            sizes=[iterations] * count,
        )


def unwatched(iterations: int) -> None:
    """The `Advance` of a chain that has no progress bar."""


def _run(
    chain: Callable[[np.random.Generator, Advance], _Outcome],
    advance: Advance,
    seed: np.random.SeedSequence,
) -> _Outcome:
    return chain(np.random.default_rng(seed), advance)
