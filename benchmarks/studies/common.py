"""What the simulation studies share: options, seeded repetition and tables."""

import argparse
import warnings
import zlib
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from icenpy import IcenpyError, IcenpyWarning
from icenpy.parallel import run_tasks

Record = Mapping[str, object]


def options(description: str, samples: int) -> argparse.ArgumentParser:
    """A parser with ``--samples`` and ``--jobs``, to which a study may add its own options."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--samples", type=int, default=samples, help="samples for each scenario")
    parser.add_argument("--jobs", type=int, default=1, help="worker processes")
    return parser


def repeat(
    scenario: str, one: Callable[[np.random.Generator], Iterable[Record]], samples: int, jobs: int
) -> pd.DataFrame:
    """The records that ``one`` gives for each sample, a row each.

    The seed comes from the scenario's name, so a scenario gives the same figures alone or among
    others. A sample that icenpy refuses is reported, and has no rows.
    """

    def run(rng: np.random.Generator) -> list[Record] | str:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IcenpyWarning)
            try:
                return list(one(rng))
            except IcenpyError as error:
                return str(error)

    generators = np.random.default_rng(zlib.crc32(scenario.encode())).spawn(samples)
    outcomes = run_tasks(run, generators, n_jobs=jobs, progress=True, description=scenario)
    if refusals := [outcome for outcome in outcomes if isinstance(outcome, str)]:
        print(f"{scenario}: {len(refusals)} of {samples} samples were refused: {refusals[0]}")
    records = [record for found in outcomes if not isinstance(found, str) for record in found]
    return pd.DataFrame(records).assign(scenario=scenario)


def performance(records: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Bias, spread and coverage (%), from columns truth, estimate, lower and upper.

    Missing limits count as not covering.
    """
    covered = (records.lower <= records.truth) & (records.truth <= records.upper)
    judged = records.assign(error=records.estimate - records.truth, covered=100.0 * covered)
    return judged.groupby(by, sort=False).agg(
        samples=("estimate", "size"),
        truth=("truth", "mean"),
        bias=("error", "mean"),
        sd=("error", "std"),
        coverage=("covered", "mean"),
    )


def show(table: pd.DataFrame) -> None:
    """Print a table, with its index, as Markdown."""
    table = table.reset_index()
    cells = table.map(lambda value: f"{value:.3f}" if isinstance(value, float) else str(value))
    for row in (table.columns, ["---"] * table.shape[1], *cells.to_numpy()):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
