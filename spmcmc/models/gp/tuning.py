"""How a collapsed chain learns its proposal, which depends on what an evaluation costs."""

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
