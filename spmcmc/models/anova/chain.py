"""One chain of the Gibbs sampler.

With μ integrated out, the data enter through one matrix of cross products, so a sweep does not
depend on n. It draws the q contrasts among the cells together, in O((qr)³); then all the effects
given those; then each K and the noise variance. For a full design q is one less than the number of
cells. Block variances also get a step that stretches one term's effects while other terms give way.
Ranges get a like step, which takes the term's effects along, so they mix even for a term that the
data hardly see. The variances of small blocks, such as the constant, also move given the contrasts
alone. With the default prior, K is updated three times for each draw of the contrasts. Warm-up is
200 sweeps. With every K and the noise variance fixed, maps come from the exact normal posterior,
for up to 3,000 coefficients of effects.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from spmcmc._kernels.anova.sampler import AnovaSampler, EffectsPrior
from spmcmc._kernels.core.variates import Variates
from spmcmc.components.covariances import BlockDiagonal, Known
from spmcmc.components.parameters import Parameters, prior_table
from spmcmc.inference.chain import Checkpoint, State
from spmcmc.models.anova.covariances import parameters as parameters_of
from spmcmc.models.anova.problem import AnovaProblem
from spmcmc.runtime.checks import Array

SMALL = 400  # coefficients of contrasts
ROUNDS = 3


def schedule(size: int, covariances: Sequence[Known]) -> tuple[int, int]:
    """How often a sweep draws u, and how often for each of those it draws θ and every K.

    The data say nothing of how u splits into effects, so K mixes more slowly than u does.
    """
    cost = max(covariance.cost for covariance in covariances)
    if cost != BlockDiagonal.cost:  # there is either nothing to update, or too much
        return 1, 1
    return 1 + (size <= SMALL), ROUNDS


class AnovaChain:
    def __init__(
        self, problem: AnovaProblem, on_K: Sequence[Known], parameters: Parameters, rng: Generator
    ):
        self._on_K, self._rng, contrasts = on_K, rng, problem.contrasts
        slots = {(p.name, p.term): i for i, p in enumerate(parameters)}
        by_family = map(parameters_of, problem.design.families, on_K)
        self._slots = [[slots[p.name, p.term] for p in own] for own in by_family]
        self._noise = parameters.slot("noise_variance")
        recorded = [self._noise, *itertools.chain(*self._slots), *parameters.slots("effect")]
        self._columns = np.argsort(recorded)  # of the kernel's rows
        self.kernels = [covariance.kernel() for covariance in on_K]
        stretches = _stretches(on_K, self.kernels[0].size)
        prior = EffectsPrior(
            self.kernels, contrasts.loadings, contrasts.runs, contrasts.clusters, stretches
        )
        moves = contrasts.owners, contrasts.directions, contrasts.shifts, contrasts.report
        turns = schedule(len(problem.gram), on_K)
        noise = prior_table(parameters.named("noise_variance"))
        self._sampler = AnovaSampler(
            prior, problem.gram, problem.count, noise, *moves, *turns, Variates(rng)
        )
        self._arrays = {"noise_variance": np.asarray(self._sampler.noise)}
        for m, kernel in enumerate(self.kernels):
            self._arrays[f"covariance_{m}"] = np.asarray(kernel.state)

    def start(self, values: Array, warmup: int, checkpoint: Checkpoint) -> None:
        state = {"noise_variance": values[[self._noise]], "reshapes": np.ones(1)}
        for m, covariance in enumerate(self._on_K):
            state[f"covariance_{m}"] = covariance.start(values[self._slots[m]], self._rng)
        self.set_state(state)

    def advance(self, sweeps: int) -> Array:
        out = np.empty((sweeps, self._sampler.width))
        if self._sampler.advance(out) < sweeps:
            raise np.linalg.LinAlgError(
                "The posterior precision of the effects cannot be factorised at noise_variance = "
                f"{max(self._sampler.noise[0], 0):.4g}. If the basis fits the fields exactly, "
                "fix a larger noise_variance. Otherwise try fewer basis functions, or the default "
                "prior on K."
            )
        return out.take(self._columns, axis=1)

    def get_state(self) -> State:
        state = {name: array.copy() for name, array in self._arrays.items()}
        return state | {"reshapes": np.array([float(self._sampler.reshapes)])}

    def set_state(self, state: State) -> None:
        for name, array in self._arrays.items():
            array[...] = state[name]
        # A chain saved in format version 1 carries on with the moves that it began with.
        self._sampler.reshapes = bool(np.any(state.get("reshapes", False)))
        if not (self._sampler.noise[0] > 0 and all(kernel.prepare() for kernel in self.kernels)):
            raise ValueError("The chain's state is not a possible one for this model.")


def _stretches(covariances: Sequence[Known], r: int) -> np.ndarray:
    """The blocks that every K has, if they agree."""
    bounds = {tuple(c.bounds) if isinstance(c, BlockDiagonal) else (0, r) for c in covariances}
    return np.array(bounds.pop() if len(bounds) == 1 else (0, r), np.intp)
