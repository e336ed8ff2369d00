"""One chain of site selection: a sampler for each batch, and the draws that it keeps whole.

A sweep makes one Metropolis proposal for the range and τ²/σ², which needs a new factorisation, with
the coefficients integrated out. It then slice-samples the variances' common scale, and tries 20 +
√(λN)/2 births, deaths and exchanges. Those are rank-one changes to two Cholesky factors of size m.
Births follow births, and deaths deaths, until one is refused.

Warm-up is 300 sweeps. It ends by choosing how many sweeps, up to 40, make one draw; a shorter warm-
up leaves that at the least. m is limited to 1.5 √(λN) + 30, which is over ten prior sds above its
mean.
"""

from functools import partial

import numpy as np

from spmcmc.inference.chain import Checkpoint, State
from spmcmc.inference.keeping import Keeper
from spmcmc.inference.walking import Walk
from spmcmc.models.selection.problem import THETA, SelectionProblem
from spmcmc.runtime.checks import Array

DEFAULT_WARMUP = 300
FEW_RESPONSES = 200


class SelectionChain:
    """A row is the average of the batches' own."""

    def __init__(self, problem: SelectionProblem, rng: np.random.Generator):
        self._problem, self._rng = problem, rng
        self._kernels = [problem.kernel(batch, rng) for batch in problem.batches]
        least = 2 if problem.n_responses <= FEW_RESPONSES else 1
        self._walks = [
            Walk(k, problem.regression.size + len(THETA) + 1, least) for k in self._kernels
        ]
        self._width = len(problem.parameters)
        self._latest = np.full((len(self._kernels), self._width + problem.most), -1.0)
        named = problem.parameters.slots("coef", *THETA, "n_selected")
        self._slots = np.append(named, np.arange(self._width, self._latest.shape[1]))
        self._keeper = Keeper()
        self._counts = np.zeros(len(problem.y), np.int64)

    def start(self, values: Array, warmup: int, checkpoint: Checkpoint) -> None:
        problem, self._keeper.done = self._problem, -warmup
        for batch, kernel, walk in zip(problem.batches, self._kernels, self._walks, strict=True):
            checkpoint()
            point = kernel.locate(values[problem.parameters.slots(*THETA)])
            steps, logs = point / 6, int(not problem.parameters.one("range").fixed)
            steps[:logs] = 0.5
            walk.move_to(point)
            walk.begin(steps, warmup)
            others = np.delete(np.arange(len(problem.y)), batch.responses)
            size = min(round(problem.typical(batch)), len(others) // 2)
            # Not `choice`, which would leave half a word of the generator's state unused.
            chosen = others[np.argsort(self._rng.random(len(others)))[:size]]
            if not kernel.resume(chosen, True, values[problem.parameters.slot("variance")]):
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
                turn[:, b, self._slots[: rows.shape[1]]] = rows
        chosen = whole[max(-self._keeper.done, 0) :, :, width:]
        np.add.at(self._counts, chosen[chosen >= 0].astype(np.intp), 1)
        for draw in whole:
            self._keeper.offer(1, partial(dict, kept=draw))
        self._latest = whole[-1].copy()
        total = sum(whole[:, b, :width] for b in range(len(self._walks)))  # always in this order
        return np.asarray(total / len(self._walks))

    def get_state(self) -> State:
        walks = [walk.get_state() for walk in self._walks]
        return {
            **{name: np.array([walk[name] for walk in walks]) for name in walks[0]},
            "growing": np.array([int(kernel.growing) for kernel in self._kernels]),
            "latest": self._latest.copy(),
            "counts": self._counts.copy(),
            **self._keeper.get_state(),
        }

    def set_state(self, state: State) -> None:
        self._latest[...], self._counts[:] = state["latest"], state["counts"]
        self._keeper.set_state(state, "kept")
        for b, (kernel, walk) in enumerate(zip(self._kernels, self._walks, strict=True)):
            walk.set_state({name: state[name][b] for name in walk.get_state()})
            chosen = self._problem.selected(self._latest[b])
            variance = self._latest[b, self._problem.parameters.slot("variance")]
            if not kernel.resume(chosen, bool(state["growing"][b]), variance):
                raise ValueError("The chain's state is not a possible one for this model.")
