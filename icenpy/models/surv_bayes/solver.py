"""Drawing from the posterior."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from icenpy._typing import Array
from icenpy.models.surv_bayes.model import Model
from icenpy.numerics.mcmc import hamiltonian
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
    layout, density = geometry.layout, geometry.density
    state, tuning = hamiltonian.warm_up(
        density,
        geometry.start(rng),
        geometry.metric,
        controls.burnIn,
        controls.acceptRate,
        rng,
        advance,
    )
    heads = np.empty((controls.per_chain, layout.beliefs.blocks[1]))
    frailties = [np.empty((len(heads), term.size), np.float32) for term in layout.model.terms]
    diverged = 0
    for draw in range(len(heads)):
        for _ in range(controls.thin):
            state, move = hamiltonian.step(density, state, tuning, rng)
            diverged += move.diverged
        psi = geometry.psi(state.point)
        heads[draw] = psi[: heads.shape[1]]
        for kept, values in zip(frailties, layout.log_frailties(psi, rng), strict=True):
            kept[draw] = values
        advance(controls.thin)
    return heads, frailties, diverged / (controls.thin * len(heads))
