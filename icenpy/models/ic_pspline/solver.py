"""Setting up and running the chains of the P-spline model. Importing this imports numba."""

from dataclasses import dataclass

import numpy as np

from icenpy._typing import Array
from icenpy.models.ic_pspline import laplace
from icenpy.models.ic_pspline.model import TAU_SHAPE, BinnedRows, Spline
from icenpy.models.ic_pspline.sampler import Noise, State, Target, sweep
from icenpy.models.ic_pspline.start import poisson_start, pseudo_counts
from icenpy.numerics.mcmc.chains import Advance
from icenpy.numerics.observations import Observations
from icenpy.numerics.standardise import weighted_mean, whitener

_TUNING_BLOCK, _BLOCK = 10, 100


@dataclass(frozen=True)
class Draws:
    """The d draws of one chain."""

    curves: Array
    """(d, S, K)"""
    tau: Array
    """(d, S)"""
    beta: Array
    """(d, p)"""


@dataclass(frozen=True)
class Sampler:
    """A posterior that is ready to be sampled."""

    target: Target
    scale: Array
    """(p, p): beta is ``scale`` times the coefficients of the target's covariates."""
    first_log_tau: Array
    """(S,): the penalties that BIC chose."""

    @classmethod
    def of(cls, spline: Spline, sample: Observations, strata: Array) -> "Sampler":
        """``sample`` has no finite bound past t_cens, and its baseline is at x = 0."""
        white = whitener(sample.x - weighted_mean(sample.x, sample.weights), sample.weights)
        rows = BinnedRows.of(spline, sample, strata)
        rows = rows._replace(x=rows.x @ white)
        counts = [pseudo_counts(spline, rows, s) for s in range(rows.starts.size - 1)]
        curves, log_taus = zip(*(poisson_start(spline, own) for own in counts), strict=True)
        rungs = [laplace.nearest_rung(log_tau) for log_tau in log_taus]
        ladder, scale = laplace.build_ladder(spline, rows, list(curves), rungs)
        # Flatter than the approximation, so that a mode which it underrates is still visited.
        proposal = np.exp(0.6 * np.maximum(ladder.log_mass, -15))
        proposal /= proposal.sum(axis=1, keepdims=True)
        rows = rows._replace(x=rows.x @ scale)
        target = Target(rows, spline.basis, spline.penalty, spline.tau_rate, ladder, proposal)
        return cls(target, white @ scale, np.array(log_taus))

    def run(
        self,
        rng: np.random.Generator,
        advance: Advance,
        *,
        burn_in: int,
        samples: int,
        thin: int,
        accept_rate: float,
    ) -> Draws:
        """One chain. It is tuned in the burn-in, and then left as it is."""
        chain, kept = _Chain(self.target, self._start(rng), rng, advance), []
        chain.tune(burn_in, accept_rate)
        for done in range(0, samples * thin, _BLOCK):
            block = chain.advance(min(_BLOCK, samples * thin - done))[0]
            kept.append(block[-(done + 1) % thin :: thin].copy())
        draws, k = np.concatenate(kept), self.target.penalty.size + 1
        return Draws(draws[:, :, :k], np.exp(draws[:, :, -1]), draws[:, 0, k:-1] @ self.scale.T)

    def _start(self, rng: np.random.Generator) -> State:
        """A draw from the normal approximation at the first penalty, so that chains start apart."""
        strata, _, k, size = self.target.ladder.root.shape
        z = rng.standard_normal((strata, size))
        z[:, k:] = z[0, k:]
        return State(z, 0 * z, 0 * z, np.zeros(strata), self.first_log_tau.copy())


class _Chain:
    """Feeds the compiled sweeps with random numbers."""

    def __init__(
        self, target: Target, state: State, rng: np.random.Generator, report: Advance
    ) -> None:
        self.target, self.state, self.rng, self.report = target, state, rng, report
        self.spare = State(*(part.copy() for part in state))
        self.step, self.loose = 0.3, True

    def tune(self, burn_in: int, accept_rate: float) -> None:
        """Choose the size of the Hamiltonian steps, and drop the stretches if few succeed."""
        log_steps, stretches = [np.log(self.step)], []
        for done in range(0, burn_in, _TUNING_BLOCK):
            _, accepted, stretched = self.advance(min(_TUNING_BLOCK, burn_in - done))
            change = 3 * (accepted - accept_rate) / len(log_steps) ** 0.5
            log_steps.append(np.clip(log_steps[-1] + change, -6, np.log(np.pi)))
            self.step = float(np.exp(log_steps[-1]))
            stretches.append(stretched)
            if len(stretches) == 10:
                self.loose = bool(np.mean(stretches) > 0.08)
        self.step = float(np.exp(np.mean(log_steps[len(log_steps) // 2 :])))

    def advance(self, count: int) -> tuple[Array, float, float]:
        """The draws of ``count`` sweeps, and the two rates of acceptance."""
        rng, (strata, size) = self.rng, self.state.z.shape
        aims = [rng.choice(own.size, count, p=own) for own in self.target.proposal]
        noise = Noise(
            rng.standard_normal((count, strata, size)),
            rng.random((count, 4)),
            np.stack(aims, axis=1),
            rng.standard_normal((count, strata)),
            rng.random((count, strata, 2)),
            rng.standard_gamma((self.target.penalty.size + 1) / 2 + TAU_SHAPE, (count, strata)),
        )
        draws = np.empty((count, strata, size + 1))
        accepted, stretched = sweep(
            self.target, self.state, self.spare, noise, self.step, self.loose, draws
        )
        self.report(count)
        return draws, accepted, stretched
