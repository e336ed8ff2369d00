"""The usual tuners, adapted to a density that is measured afresh at each u."""

import math
from dataclasses import replace

import numpy as np

from spmcmc._kernels.latent.sampler import Holding
from spmcmc.inference.proposal import MOST_STEPS, LogDensity, Proposal, Tuner
from spmcmc.inference.surrogate import Effort, FrugalTuner
from spmcmc.models.gp.latent.pace import Pace
from spmcmc.runtime.checks import Array

CEILING = 3.0  # the log density is about zero at its mode, unless the probes misjudged its mass
NOISY = Effort(1500, 2, [(3.0, 1.0), (3.0, 4.0), (1.5, 1.0)], (0.2, 0.6, 2.0))
WALK_SHARE, REFLECTED_SHARE, LEAST_SYMMETRY = 0.15, 0.7, 0.6


class WalkTuner(Tuner):
    """A random walk that suits the curvature at the mode, as the plain schemes usually have."""

    def _exploring(self) -> Proposal:
        return replace(self._sharp, walk_share=1.0)

    def learn(self, trials: Array, final: bool) -> None:
        pass


def tuner_for(pace: Pace, density: LogDensity, start: Array, rng: np.random.Generator) -> Tuner:
    if pace.holding != Holding.COORDINATES:
        return WalkTuner(density, start[None], rng)
    if pace.is_ample:
        tuner: Tuner = FrugalTuner(density, start, rng, NOISY)
    else:
        tuner = Tuner(density, start[None], rng)
    tuner.ceiling = CEILING
    return tuner


def finished(proposal: Proposal, pace: Pace, rng: np.random.Generator) -> Proposal:
    """Reflections pay where the density is symmetric, and more short steps where it is not."""
    if pace.holding != Holding.COORDINATES:
        return proposal
    if not pace.is_ample:
        return replace(proposal, walk_share=WALK_SHARE) if proposal.steps > 1 else proposal
    # Errors in the mass would set off the confined walk, which costs too much here.
    proposal = replace(proposal, bound=math.inf, walk_share=WALK_SHARE)
    points, mixture = proposal.sample(500, rng), proposal.mixture()
    mirrored = mixture.densities(2 * proposal.weights @ proposal.means - points)
    if np.minimum(mirrored / mixture.densities(points), 1).mean() < LEAST_SYMMETRY:
        return replace(proposal, steps=min(1 + len(proposal.walk) // 3, MOST_STEPS))
    return replace(proposal, reflected_share=REFLECTED_SHARE, walk_share=WALK_SHARE / 3)


def after_failure(proposal: Proposal, axes: Array) -> Proposal:
    """Where u tilts the density more than the probes can follow, a walk still moves."""
    return replace(proposal, walk=axes, walk_share=0.9, reflected_share=0.0, bound=math.inf)
