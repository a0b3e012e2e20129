"""Refitting a model to resamples, and giving it their covariance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from icenpy._typing import Array
from icenpy.errors import IcenpyError
from icenpy.formula import ModelData
from icenpy.parallel import run_tasks

if TYPE_CHECKING:
    from icenpy.models.ic_par.result import ParametricResult
    from icenpy.models.ic_sp.result import SemiparametricResult

Refittable: TypeAlias = "ParametricResult | SemiparametricResult"
"""These have ``_refitter()``, which maps the rows' weights to working parameters or None, and
``_use_resamples(draws, cluster)``, which adopts their covariance and returns them as reported."""

# A task refits about this many rows in all, so that small fits outweigh the cost of sending them.
_ROWS_PER_TASK = 20_000


def bootstrap(
    fit: Refittable,
    cluster: Array | None,
    count: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool,
) -> None:
    """Replace the covariance of ``fit`` by that of ``count`` resamples of its rows or clusters."""
    if count < 2:
        raise IcenpyError(f"bs_samples must be at least 2 to give a spread; got {count}.")
    if fit.params.empty:
        raise IcenpyError(
            "The model has no coefficients to bootstrap, and the bootstrap is not valid for a "
            "nonparametric curve. Use survCIs for the curve's limits."
        )
    data = fit._data
    units = _Rows.of(data) if cluster is None else _Clusters(cluster, data.weights)
    size = int(np.clip(_ROWS_PER_TASK // len(data.weights), 1, 50))
    sizes = np.diff([*range(0, count, size), count]).tolist()
    tasks = list(zip(rng.spawn(len(sizes)), sizes, strict=True))
    work = _Work(fit._refitter(), units)
    batches = run_tasks(
        work, tasks, n_jobs=n_jobs, progress=progress, description="Bootstrap", sizes=sizes
    )
    estimates = [estimate for batch in batches for estimate in batch]
    good = np.array([estimate is not None for estimate in estimates])
    if good.sum() < 2:
        raise IcenpyError(
            f"{count - good.sum():,} of {count:,} bootstrap resamples had no finite estimate, "
            "which leaves too few. Leave out or merge the covariates that rest on a few rows."
        )

    table = np.full((count, len(fit.params)), np.nan)
    table[good] = fit._use_resamples(np.array([e for e in estimates if e is not None]), cluster)
    fit.bs_params = pd.DataFrame(table, columns=fit.params.index).rename_axis("resample")
    fit.bs_failed = count - int(good.sum())
    fit.cov_type = f"{'' if cluster is None else 'cluster '}bootstrap ({good.sum():,})"
    fit._warnings[:] = [text for text in fit._warnings if "bootstrap resamples" not in text]
    if fit.bs_failed:
        fit._warn(
            f"{fit.bs_failed:,} of {count:,} bootstrap resamples had no finite estimate and are "
            "left out, so the standard errors may be too small. A covariate that rests on a few "
            "rows does this."
        )


@dataclass(frozen=True)
class _Rows:
    """Resamples subjects. Equal rows are merged, so counts and repeats give the same resamples."""

    size: int
    firsts: Array
    counts: Array

    @classmethod
    def of(cls, data: ModelData) -> "_Rows":
        columns = [data.lower, data.upper, data.x, data.offset]
        if data.strata is not None:
            columns.append(data.strata.codes)
        table = np.column_stack(columns)
        _, firsts, kinds = np.unique(table, axis=0, return_index=True, return_inverse=True)
        if (data.weights % 1).any():
            raise IcenpyError(
                "The bootstrap resamples subjects, so the weights must be whole numbers. "
                "For other weights, add cluster() with a label for each row."
            )
        return cls(len(table), firsts, np.bincount(kinds.ravel(), data.weights))

    def draw(self, rng: np.random.Generator) -> Array:
        weights, total = np.zeros(self.size), self.counts.sum()
        weights[self.firsts] = rng.multinomial(int(total), self.counts / total)
        return weights


@dataclass(frozen=True)
class _Clusters:
    codes: Array
    weights: Array

    def draw(self, rng: np.random.Generator) -> Array:
        count = self.codes.max() + 1
        times = np.bincount(rng.integers(count, size=count), minlength=count)
        return self.weights * times[self.codes]


@dataclass(frozen=True)
class _Work:
    refit: Callable[[Array], Array | None]
    units: _Rows | _Clusters

    def __call__(self, task: tuple[np.random.Generator, int]) -> list[Array | None]:
        rng, size = task
        return [self.refit(self.units.draw(rng)) for _ in range(size)]
