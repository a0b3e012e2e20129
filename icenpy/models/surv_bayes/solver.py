"""Drawing from the posterior."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from icenpy._typing import Array
from icenpy.models.surv_bayes.model import Model
from icenpy.numerics.mcmc.chains import Advance, run_chains
from icenpy.numerics.mcmc.controls import bayesControls

if TYPE_CHECKING:
    from icenpy.models.surv_bayes.geometry import Geometry


@dataclass(frozen=True)
class Draws:
    """The kept draws of all chains, one chain after another: D rows."""

    coef: Array
    """(D, p)"""
    splines: Array
    """(D, K): the coefficients of the log hazard at the mean covariates and offset."""
    variances: Array
    """(D, 1 + terms): the walk's, then each frailty term's."""
    log_frailties: tuple[Array, ...]
    """(D, clusters) for each term, in single precision: there may be one for every row."""
    diverged: float
    """The share of paths that diverged, after burn-in."""


def sample_posterior(
    model: Model,
    controls: bayesControls,
    rng: np.random.Generator,
    *,
    n_jobs: int | None = 1,
    progress: bool = False,
) -> Draws:
    """Run the chains. ``controls`` has samples, chains, burnIn, thin and acceptRate."""
    from icenpy.models.surv_bayes.geometry import survey  # imports numba
    from icenpy.numerics.compiled import compilation_notice

    with compilation_notice(progress):
        geometry = survey(model)
    iterations = controls.burnIn + controls.thin * controls.per_chain
    chain = partial(_run_chain, geometry, controls)
    chains = run_chains(chain, controls.chains, iterations, rng, n_jobs=n_jobs, progress=progress)
    heads, frailties, diverged = zip(*chains, strict=True)
    return Draws(
        *geometry.layout.report(np.concatenate(heads)),
        tuple(np.concatenate(term) for term in zip(*frailties, strict=True)),
        float(np.mean(diverged)),
    )


def _run_chain(
    geometry: "Geometry", controls: bayesControls, rng: np.random.Generator, advance: Advance
) -> tuple[Array, list[Array], float]:
    from icenpy.numerics.mcmc import hamiltonian

    layout, posterior = geometry.layout, geometry.posterior()
    start = geometry.start(posterior, rng)
    chain = hamiltonian.draws(posterior.integrate, start, geometry.metric, controls, rng, advance)
    heads = np.empty((controls.per_chain, layout.beliefs.blocks[1]))
    frailties = [np.empty((len(heads), term.size), np.float32) for term in layout.model.terms]
    diverged = 0.0
    for draw, (point, share) in enumerate(chain):
        diverged += share
        posterior.density(point)
        heads[draw] = posterior.psi[: heads.shape[1]]
        drawn = layout.log_frailties(posterior.psi, posterior.scratch.exposure, rng)
        for kept, values in zip(frailties, drawn, strict=True):
            kept[draw] = values
    return heads, frailties, diverged / len(heads)
