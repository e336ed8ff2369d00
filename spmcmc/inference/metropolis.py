"""A self-tuning Metropolis chain for a posterior of a few dimensions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.metropolis.chain import Metropolis
from spmcmc._kernels.metropolis.target import Target
from spmcmc.inference.chain import Checkpoint, State, interruptible
from spmcmc.inference.proposal import MOST_STEPS, LogDensity, Proposal, Tuner, from_prior
from spmcmc.runtime.checks import Array

REFITS = (0.1, 0.2, 0.35, 0.5, 0.75, 1.0)  # as fractions of warm-up
# So long a warm-up is for sweeps that cost less than refits, and gives the first fit enough points.
AMPLE_WARMUP, AMPLE_REFITS = 200, (0.1, 0.35, 1.0)  # the first is a multiple of dimension²
# Format version 1 has only the first of these.
NUMBERS = ("bound", "walk_share", "reflected_share", "sliced_share")


@dataclass(frozen=True)
class Tuning:
    """The sweeps of warm-up that a way of learning the proposal needs, and how it starts."""

    warmup: int
    tuner: Callable[[LogDensity, np.random.Generator], Tuner]


def usual_tuning(dimension: int, is_cheap: bool = False) -> Tuning:
    """Where a sweep takes microseconds, more of them buy a better proposal for next to nothing."""
    warmup = min(max(40 * dimension**2, 1000 * is_cheap), 3000)
    return Tuning(warmup, lambda density, rng: Tuner(density, from_prior(dimension, 3, rng), rng))


class MetropolisChain:
    """`failure` gives the error to raise for a row of parameters at which the target fails."""

    def __init__(
        self,
        target: Target,
        rng: np.random.Generator,
        failure: Callable[[Array], Exception],
        tuning: Tuning | None = None,
    ):
        self.target, self._tuning = target, tuning or usual_tuning(target.dimension)
        self._rng, self._failure = rng, failure
        self._kernel = Metropolis(target, Variates(rng))
        self.proposal: Proposal | None = None
        self._stages: list[int] = []  # the sweeps left in each stage of warm-up
        self._trials: list[Array] = []

    def start(self, values: Array, warmup: int, checkpoint: Checkpoint) -> None:
        self.move_to(values)
        d = self.target.dimension
        if d == 0:
            return
        log_density = interruptible(self.target.log_density, checkpoint)
        # The tuner is not told `values`: a proposal that depended on them would bias a short run.
        self._tuner = self._tuning.tuner(log_density, self._rng)
        self.propose_from(self._tuner.proposal)
        refits = AMPLE_REFITS if warmup >= AMPLE_WARMUP * d**2 else REFITS
        self._stages = np.diff(sorted({0, *(int(share * warmup) for share in refits)})).tolist()

    def move_to(self, values: Array) -> None:
        if not self._kernel.move_to(self.target.locate(values)):
            raise self._failure(values)

    def advance(self, sweeps: int) -> Array:
        out = rest = np.empty((sweeps, self.target.width))
        while self._stages and len(rest):
            count = min(len(rest), self._stages[0])
            trials = np.empty((count * self._tuner.proposal.steps, self.target.dimension + 1))
            self._kernel.advance(rest[:count], trials)
            self._trials.append(trials)
            self._stages[0], rest = self._stages[0] - count, rest[count:]
            if self._stages[0] == 0:
                del self._stages[0]
                self._tuner.learn(np.vstack(self._trials), final=not self._stages)
                self.propose_from(self._tuner.proposal)
                self._trials = []
        self._kernel.advance(rest)
        return out

    def propose_from(self, proposal: Proposal) -> None:
        self.proposal = proposal
        self._kernel.propose_from(
            proposal.mixture(),
            proposal.walk,
            proposal.steps,
            proposal.bound,
            proposal.walk_share,
            proposal.reflected_share,
            proposal.sliced_share,
        )

    def get_state(self) -> State:
        if self.proposal is None:
            return {}
        arrays = vars(self.proposal) | ({} if self.target.drifts else {"point": self._kernel.point})
        return {name: np.array(array) for name, array in arrays.items()}

    def set_state(self, state: State) -> None:
        if self.target.dimension:
            weights, means = np.array(state["weights"]), np.array(state["means"])
            factors, walk = np.array(state["factors"]), np.array(state["walk"])
            steps = min(max(int(state["steps"]), 1), MOST_STEPS)
            numbers = {name: float(state[name]) for name in NUMBERS if name in state}
            self.propose_from(Proposal(weights, means, factors, walk, steps, **numbers))
        if self.target.drifts:
            return
        if not self._kernel.move_to(np.array(state.get("point", ()), dtype=float)):
            raise ValueError("The chain's state is not a possible one for this model.")
