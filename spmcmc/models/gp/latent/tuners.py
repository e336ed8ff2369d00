"""The usual tuners, adapted to a density that is measured afresh at each u."""

import math
from dataclasses import replace

import numpy as np

from spmcmc._kernels.latent.sampler import Holding, LatentSampler
from spmcmc.inference.proposal import MOST_STEPS, LogDensity, Proposal, Tuner
from spmcmc.inference.surrogate import Effort, FrugalTuner
from spmcmc.models.gp.latent.pace import Pace
from spmcmc.runtime.checks import Array

CEILING = 3.0  # the log density is about zero at its mode, unless the probes misjudged its mass
NOISY = Effort(1500, 2, [(3.0, 1.0), (3.0, 4.0), (1.5, 1.0)], (0.2, 0.6, 2.0))
WALK_SHARE, SLICED_SHARE, REFLECTED_SHARE = 0.15, 0.35, 0.8
LEAST_SYMMETRY, LEAST_TILT = 0.6, 0.7


class WalkTuner(Tuner):
    """A random walk that suits the curvature at the mode, as the plain schemes usually have."""

    def _exploring(self) -> Proposal:
        return replace(self._sharp, walk_share=1.0)

    def learn(self, trials: Array, final: bool) -> None:
        pass


def tuner_for(
    pace: Pace, kernel: LatentSampler, density: LogDensity, rng: np.random.Generator
) -> Tuner:
    start = np.subtract(kernel.centre, kernel.shift)[:-1]
    if pace.holding != Holding.COORDINATES:
        return WalkTuner(density, start[None], rng)
    if pace.is_ample:
        tuner: Tuner = FrugalTuner(density, start, rng, NOISY)
    else:
        tuner = Tuner(density, start[None], rng)
    tuner.ceiling = CEILING
    return tuner


def finished(proposal: Proposal, pace: Pace, tilt: float, rng: np.random.Generator) -> Proposal:
    """Reflections pay where the density is symmetric, and u has the `tilt` to drag it about."""
    if pace.holding != Holding.COORDINATES:
        return proposal
    if not pace.is_ample:
        return replace(proposal, walk_share=WALK_SHARE) if proposal.steps > 1 else proposal
    # Errors in the mass would set off the confined walk, so slices find the way out of a tail.
    proposal, d = replace(proposal, bound=math.inf), len(proposal.walk)
    if tilt >= LEAST_TILT and _symmetry(proposal, rng) >= LEAST_SYMMETRY:
        return replace(
            proposal,
            walk_share=0.0,
            reflected_share=REFLECTED_SHARE,
            sliced_share=(1 - REFLECTED_SHARE) / 4,
        )
    return replace(proposal, steps=min(1 + d // 4, MOST_STEPS), sliced_share=SLICED_SHARE)


def centred(proposal: Proposal, centre: Array) -> Proposal:
    return replace(proposal, means=proposal.means + centre - proposal.weights @ proposal.means)


def _symmetry(proposal: Proposal, rng: np.random.Generator) -> float:
    """The share of reflections that would be accepted, if the mixture were the density."""
    points, mixture = proposal.sample(500, rng), proposal.mixture()
    mirrored = mixture.densities(2 * proposal.weights @ proposal.means - points)
    return float(np.minimum(mirrored / mixture.densities(points), 1).mean())


def after_failure(proposal: Proposal, axes: Array) -> Proposal:
    """Where u tilts the density more than the probes can follow, a walk still moves."""
    plain = replace(proposal, reflected_share=0.0, sliced_share=0.0, bound=math.inf)
    return replace(plain, walk=axes, walk_share=0.9)
