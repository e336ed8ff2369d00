"""One chain of site selection: a sampler for each batch, and the draws that it keeps whole."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spmcmc._kernels.selection import Selection
from spmcmc._kernels.variates import Variates
from spmcmc.correlation import Correlation
from spmcmc.inputs.checks import Array
from spmcmc.models.base import Checkpoint, State
from spmcmc.models.parameters import Parameter, prior_table
from spmcmc.models.regression import Regression
from spmcmc.models.selection.batches import Batch
from spmcmc.models.walking import Walk

DEFAULT_WARMUP = 300
MOST_KEPT = 256  # whole draws in a chain; at this many, every other one is dropped
SMALL_PROBLEM = 200  # responses


@dataclass(frozen=True)
class Problem:
    """`parameters` are the coefficients, range, σ² and τ². A row of draws adds m.

    A whole draw has such a row for each batch, followed by the selected sites and then −1s.
    """

    design: Array
    y: Array
    points: Array
    cov: Correlation
    parameters: Sequence[Parameter]
    batches: Sequence[Batch]
    rate: float

    @cached_property
    def regression(self) -> Regression:
        return Regression(self.design, self.y, self.parameters[:-3])

    @cached_property
    def axes(self) -> Array:
        return self.cov._axes(self.points)

    @property
    def n_responses(self) -> int:
        return max(len(batch.responses) for batch in self.batches)

    @property
    def most(self) -> int:
        """The largest subset: so far above the typical one that the prior all but rules it out."""
        return max(map(self._most, self.batches))

    def typical(self, batch: Batch) -> float:
        """Every subset of m has weight λᵐ/m!, so m is near √(λN), with a variance of half that."""
        candidates = len(self.y) - len(batch.responses)
        return min(math.sqrt(self.rate * candidates), candidates)

    def _most(self, batch: Batch) -> int:
        generous = math.ceil(1.5 * self.typical(batch)) + 30
        return min(generous, len(self.y) - len(batch.responses)) if self.rate else 0

    def kernel(self, batch: Batch, rng: np.random.Generator) -> Selection:
        return Selection(
            self.cov._curve(),
            self.axes,
            self.regression.data,
            batch.responses,
            self.regression.kernel(),
            prior_table(self.parameters[-3:]),
            self.rate,
            self._most(batch),
            20 + round(self.typical(batch) / 2),
            Variates(rng),
        )


class SelectionChain:
    """A row is the average of the batches' own."""

    def __init__(self, problem: Problem, rng: np.random.Generator):
        self._problem, self._rng = problem, rng
        self._kernels = [problem.kernel(batch, rng) for batch in problem.batches]
        least = 2 if problem.n_responses <= SMALL_PROBLEM else 1
        self._walks = [Walk(k, problem.regression.size + 4, least) for k in self._kernels]
        self._width = len(problem.parameters) + 1
        self._latest = np.full((len(self._kernels), self._width + problem.most), -1.0)
        self._kept: list[Array] = []
        self._counts = np.zeros(len(problem.y), np.int64)
        self._done, self._stride = 0, 1  # sweeps since warm-up, and between those that are kept

    def start(self, values: Array, warmup: int, checkpoint: Checkpoint) -> None:
        problem, self._done = self._problem, -warmup
        for batch, kernel, walk in zip(problem.batches, self._kernels, self._walks, strict=True):
            checkpoint()
            point = kernel.locate(values[-4:-1])
            steps, logs = point / 6, int(not problem.parameters[-3].fixed)
            steps[:logs] = 0.5
            walk.move_to(point)
            walk.begin(steps, warmup)
            others = np.delete(np.arange(len(problem.y)), batch.responses)
            size = min(round(problem.typical(batch)), len(others) // 2)
            # Not `choice`, which would leave half a word of the generator's state unused.
            chosen = others[np.argsort(self._rng.random(len(others)))[:size]]
            if not kernel.resume(chosen, True, values[-3]):
                raise np.linalg.LinAlgError(
                    "The covariance matrix of the responses cannot be factorised at the start. Try "
                    "a larger noise_variance, a shorter range, or a rougher family."
                )

    def advance(self, sweeps: int) -> Array:
        p, width = self._problem.regression.size, self._width
        whole = np.full((sweeps, *self._latest.shape), -1.0)
        # The batches share a generator, so several must take turns in a fixed order.
        for turn in np.split(whole, 1 if len(self._walks) == 1 else sweeps):
            for b, (kernel, walk) in enumerate(zip(self._kernels, self._walks, strict=True)):
                out = walk.advance(len(turn))[:, : kernel.width - kernel.dimension]
                rows = np.hstack([self._problem.regression.coefs(out[:, :p]), out[:, p:]])
                turn[:, b, : rows.shape[1]] = rows
        self._remember(whole[max(-self._done, 0) :])
        self._latest, self._done = whole[-1].copy(), self._done + sweeps
        total = sum(whole[:, b, :width] for b in range(len(self._walks)))  # always in this order
        return np.asarray(total / len(self._walks))

    def _remember(self, whole: Array) -> None:
        chosen = whole[:, :, self._width :]
        np.add.at(self._counts, chosen[chosen >= 0].astype(np.intp), 1)
        for done, draw in enumerate(whole, max(self._done, 0) + 1):
            if done % self._stride == 0:
                self._kept.append(draw.copy())
            if len(self._kept) == MOST_KEPT:
                self._kept, self._stride = self._kept[1::2], 2 * self._stride

    def get_state(self) -> State:
        walks = [walk.get_state() for walk in self._walks]
        return {
            **{name: np.array([walk[name] for walk in walks]) for name in walks[0]},
            "growing": np.array([int(kernel.growing) for kernel in self._kernels]),
            "latest": self._latest.copy(),
            "kept": np.array(self._kept),
            "counts": self._counts.copy(),
            "sweeps": np.array([self._done, self._stride]),
        }

    def set_state(self, state: State) -> None:
        self._latest[...], self._counts[:] = state["latest"], state["counts"]
        self._kept, (self._done, self._stride) = list(state["kept"]), state["sweeps"].tolist()
        for b, (kernel, walk) in enumerate(zip(self._kernels, self._walks, strict=True)):
            walk.set_state({name: state[name][b] for name in walk.get_state()})
            chosen, variance = self._latest[b, self._width :], self._latest[b, self._width - 3]
            chosen = chosen[chosen >= 0].astype(np.intp)
            if not kernel.resume(chosen, bool(state["growing"][b]), variance):
                raise ValueError("The chain's state is not a possible one for this model.")
