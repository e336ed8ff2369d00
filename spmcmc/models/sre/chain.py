"""One chain of the Gibbs sampler.

A sweep draws β and η together, then K, then the variances, with ξ integrated out. Block variances
get both a centred and a non-centred step.

One resolution can mimic another, and then neither step moves far. So block variances and ranges
also take Metropolis steps with β and η integrated out. For coarse blocks, up to half the effects, a
step needs only a small Schur complement. For a finer block it needs a whole factorisation, so it is
tried only while the data give that block's effects less than half the precision that their prior
does. Nothing is tuned.

For a small basis a sweep goes round up to 12 times. Warm-up is 300 sweeps.
"""

import numpy as np

from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.sre.gaussian import GaussianSampler
from spmcmc.components.covariances import BlockDiagonal, Known
from spmcmc.components.parameters import prior_table
from spmcmc.inference.chain import Checkpoint, State
from spmcmc.models.sre.response import Response
from spmcmc.models.sre.statistics import GaussianRows, not_factorised
from spmcmc.runtime.checks import Array

FLOPS_PER_SWEEP = 6e7
MOST_GAUSSIAN_REPEATS = 12
WITH_BLOCK_MOVES = 1.5  # the factor that the moves with η integrated out add to the cost


def repeats(r: int, covariance: Known) -> int:
    """A small basis is quick to update but leaves K ill-determined, so a sweep goes round again."""
    if covariance.cost == 0:
        return 1
    flops = covariance.cost * (r + 30.0) ** 3 / 3
    if isinstance(covariance, BlockDiagonal) and len(covariance.blocks) > 1:
        flops *= WITH_BLOCK_MOVES
    return int(np.clip(FLOPS_PER_SWEEP / flops, 1, MOST_GAUSSIAN_REPEATS))


class GaussianChain:
    def __init__(self, response: Response[GaussianRows], rng: np.random.Generator):
        self._response, self._rng, self._prior = response, rng, response.covariance.kernel()
        count, woodbury = repeats(response.rows.r, response.covariance), response.rows.woodbury()
        table = prior_table([response.fine, response.dispersion])
        self._sampler = GaussianSampler(woodbury, self._prior, table, count, Variates(rng))
        self._arrays = {
            "variances": np.asarray(self._sampler.variances),
            "covariance": np.asarray(self._prior.state),
            "precision_sum": np.asarray(self._sampler.precision_sum),
        }
        self._warmup = 0

    def start(self, values: Array, warmup: int, checkpoint: Checkpoint) -> None:
        self.set_state(self._response.start(values, self._rng) | {"precision_sum": np.zeros(1)})
        self._warmup = warmup

    def advance(self, sweeps: int) -> Array:
        early, draws = min(sweeps, self._warmup), []
        for count in (early, sweeps - early):
            draws.append(self._response.joined(*self._sampler.advance(count)))
            if len(draws[-1]) < count:
                raise not_factorised(*self._arrays["variances"])
            if self._warmup:
                self._arrays["precision_sum"][:] = 0
                self._warmup -= count
        return np.vstack(draws)

    def get_state(self) -> State:
        return {name: array.copy() for name, array in self._arrays.items()}

    def set_state(self, state: State) -> None:
        for name, array in self._arrays.items():
            array[...] = state[name]
        if not self._prior.prepare():
            raise ValueError("The chain's state is not a possible one for this model.")
