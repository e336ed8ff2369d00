"""A self-tuning Metropolis chain for a posterior of a few dimensions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spmcmc._kernels.metropolis import Metropolis
from spmcmc._kernels.mixture import StudentMixture
from spmcmc._kernels.target import Target
from spmcmc._kernels.variates import Variates
from spmcmc.inputs.checks import Array
from spmcmc.models.base import Checkpoint, State
from spmcmc.models.proposal import Proposal, find_mode, refit

# The proposal is refitted at these fractions of warm-up. The sweeps after the last one measure it.
REFITS = (0.15, 0.3, 0.5, 0.7, 0.9)
MOST_STEPS = 6


def default_warmup(dimension: int) -> int:
    return min(40 * dimension**2, 3000)


class MetropolisChain:
    """`failure` gives the error to raise for a row of parameters at which the target fails."""

    def __init__(
        self, target: Target, rng: np.random.Generator, failure: Callable[[Array], Exception]
    ):
        self.target = target
        self._rng, self._failure = rng, failure
        self._kernel = Metropolis(target, Variates(rng))
        self._proposal: Proposal | None = None
        self._stops: list[int] = []  # the sweeps at which warm-up still has something to do
        self._done = 0

    def start(self, values: Array, warmup: int, checkpoint: Checkpoint) -> None:
        self.move_to(values)
        d = self.target.dimension
        if d == 0:
            return

        def log_density(point: Array) -> float:
            checkpoint()
            return self.target.log_density(point)

        # The search ignores `values`: a proposal that depended on them would bias a short run.
        candidates = np.vstack([np.zeros(d), self._rng.normal(size=(3 * d, d))])
        mode, factor = find_mode(log_density, candidates)
        self._fitted = Proposal(np.ones(1), mode[None], factor[None], factor)
        self._propose_from(self._fitted.guarded(0.25 if warmup else 0.05), 1)
        self._stops = sorted({*(int(share * warmup) for share in REFITS), warmup} - {0})
        self._trials = np.empty((warmup, d + 2))
        self._stages: list[tuple[int, StudentMixture]] = []
        self._done = self._stage_start = 0

    def move_to(self, values: Array) -> None:
        if not self._kernel.move_to(self.target.locate(values)):
            raise self._failure(values)

    def advance(self, sweeps: int) -> Array:
        out = rest = np.empty((sweeps, self.target.width))
        while self._stops and len(rest):
            count = min(len(rest), self._stops[0] - self._done)
            self._kernel.advance(rest[:count], self._trials[self._done : self._done + count])
            self._done, rest = self._done + count, rest[count:]
            if self._done == self._stops[0]:
                del self._stops[0]
                self._adapt()
        self._kernel.advance(rest)
        return out

    def _adapt(self) -> None:
        assert self._proposal is not None
        stage = self._trials[self._stage_start : self._done]
        self._stages.append((len(stage), self._proposal.compiled()))
        self._stage_start = self._done
        if not self._stops:
            # A hard posterior gets several proposals a sweep, so that a draw is worth much the same.
            accepted = (stage[:, -1].sum() + 1) / (len(stage) + 1)
            self._propose_from(self._proposal, min(int(1 / accepted**1.5 / 2.5) + 1, MOST_STEPS))
            return
        usable = self._trials[: self._done][np.isfinite(self._trials[: self._done, -2])]
        if len(usable):
            points = np.ascontiguousarray(usable[:, :-2])
            offered = sum(count * mixture.densities(points) for count, mixture in self._stages)
            self._fitted = refit(points, usable[:, -2] - np.log(offered), self._fitted, self._rng)
        self._propose_from(self._fitted.guarded(0.1 if len(self._stops) > 1 else 0.04), 1)

    def _propose_from(self, proposal: Proposal, steps: int) -> None:
        self._proposal = proposal
        self._kernel.propose_from(proposal.compiled(), proposal.walk, steps)

    def get_state(self) -> State:
        if self._proposal is None:
            return {}
        arrays = {"point": self._kernel.point, "steps": self._kernel.steps, **vars(self._proposal)}
        return {name: np.array(array) for name, array in arrays.items()}

    def set_state(self, state: State) -> None:
        if self.target.dimension:
            arrays = (np.array(state[name]) for name in ("weights", "means", "factors", "walk"))
            self._propose_from(Proposal(*arrays), min(max(int(state["steps"]), 1), MOST_STEPS))
        if not self._kernel.move_to(np.array(state.get("point", ()), dtype=float)):
            raise ValueError("The chain's state is not a possible one for this model.")
