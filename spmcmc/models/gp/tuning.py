"""How a collapsed chain learns its proposal, which depends on what an evaluation costs.

How `"collapsed"` tunes itself. It writes the variances as one scale and a set of shares, which
straightens the posterior and brings a variance of zero within reach. It finds the mode, and during
warm-up fits a mixture of t distributions to every point tried, by adaptive importance sampling.
After warm-up nothing adapts. A sweep makes one to four proposals, more where the mixture fitted
poorly. One in twenty is a random-walk step, and a chain that reaches a place the mixture has missed
takes further such steps.

Default warm-up is 40d² sweeps for d unknown covariance parameters, up to 3,000. It is at least
1,000 where sweeps are cheap, and 1,000 for the Gibbs schemes. Chains start with each variance up to
e² times off an equal share of s², each range up to one prior standard deviation off, and each
coefficient up to 3s off, in its covariate's units.

On large data it tunes itself more frugally. This applies from about 1,000 rows, or 20,000 with
`neighbors`, when only the intercept varies and d is 4 or more. It regresses the log density on the
points tried, and fits the mixture to that regression, so warm-up is only 6d² sweeps. An anisotropic
model with no time or groups does the same from 150 rows, in 10d² sweeps. Sums and a sampled
smoothness keep the longer warm-up, because their posteriors have thin arms that so few points can
miss.
"""

import functools
import threading
from collections.abc import Callable

import numpy as np

from spmcmc.inference.metropolis import Tuning, usual_tuning
from spmcmc.inference.surrogate import BRISK, THOROUGH, FrugalTuner
from spmcmc.models.gp.dense import DenseSolver, EigenSolver
from spmcmc.models.gp.problem import GPProblem
from spmcmc.runtime.checks import Array

# In the operations of a Cholesky factorisation: a row given its neighbours, and about 10 ms.
COST_OF_A_ROW, FRUGAL_COST, FRUGAL_UNKNOWNS = 15_000, 3e8, 4
CHEAP_ROWS, BRISK_ROWS = 60, 150


def tuning_of(
    problem: GPProblem, exact: DenseSolver | None, near_mode: Callable[[], Array]
) -> Tuning:
    """A regression guides the tuner, unless the posterior has thin arms, which it would miss."""
    d, rows, components = problem.dimension, len(problem.y), problem.components
    # Sums and an unknown ν both give it such arms.
    is_plain = sum(one.time_cov is None for one in components) == 1 and d >= FRUGAL_UNKNOWNS
    is_plain &= not any(one.is_areal for one in components)  # its start needs neighbours
    is_plain &= all(p.fixed for p in problem.parameters.named("smoothness"))
    if is_plain and (exact.cost() if exact else COST_OF_A_ROW * rows) > FRUGAL_COST:
        cached, lock = functools.cache(near_mode), threading.Lock()

        def start() -> Array:
            with lock:  # chains start together, and one search serves them all
                return cached()

        return Tuning(6 * d**2, lambda density, rng: FrugalTuner(density, start(), rng, THOROUGH))
    if is_plain and len(components) == 1 and not problem.effects and rows >= BRISK_ROWS:
        return Tuning(10 * d**2, lambda density, rng: FrugalTuner(density, np.zeros(d), rng, BRISK))
    return usual_tuning(d, isinstance(exact, EigenSolver) or rows <= CHEAP_ROWS)
