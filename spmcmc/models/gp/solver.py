"""What a Gaussian process needs of linear algebra, however its covariance is factorised."""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
from numpy.random import Generator

from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.gp.marginal import Marginal
from spmcmc._kernels.metropolis.chain import Metropolis
from spmcmc.inference.proposal import find_mode, from_prior
from spmcmc.models.gp.problem import GPProblem
from spmcmc.results.predictor import Mixture, Regions
from spmcmc.results.targets import Targets, require_room_for_likelihoods
from spmcmc.runtime.checks import Array, Indices

# Some draws' positions, their errors by draw and observation, and the variances that they share
LeftOut = Callable[[Indices, Array, Array], None]


class Solver(Protocol):
    """Its predictions are as a `Predictor`'s, but of the mean, which has no noise."""

    problem: GPProblem

    def cost(self) -> float:
        """The operations in one exact likelihood, or zero if they grow only as the rows do."""

    def marginal(self) -> Marginal:
        """The likelihood with coefficients and components integrated out, for one thread."""

    def marginals(self, draws: Array, targets: Targets) -> Iterator[Mixture]: ...

    def averages(self, draws: Array, targets: Targets, regions: Regions) -> Mixture: ...

    def simulate(
        self, draws: Array, targets: Targets, noise: Array, rng: Generator, regions: Regions
    ) -> Array:
        """`noise` is each target's multiple of the noise variance."""

    def deviance(self, draws: Array) -> Array: ...

    def leave_out(self, draws: Array, take: LeftOut) -> None:
        """Each observation given all the others. Several threads may call `take`."""


def leave_one_out(solver: Solver, draws: Array) -> Array:
    """The log density of each observation (axis 1) given the others and each draw."""
    require_room_for_likelihoods(len(draws), len(solver.problem.y))
    result = np.empty((len(draws), len(solver.problem.y)))

    def take(rows: Indices, errors: Array, variances: Array) -> None:
        result[rows] = -(np.log(2 * np.pi * variances) + errors**2 / variances) / 2

    solver.leave_out(draws, take)
    return result


def mode_of(target: Marginal) -> Array:
    """In its own coordinates."""
    candidates = from_prior(target.dimension, 10, np.random.default_rng(0))
    return find_mode(target.log_density, candidates)[0] if target.dimension else candidates[0]


def posterior_mode(problem: GPProblem, target: Marginal) -> Array:
    """A row whose covariance parameters are at their posterior mode."""
    chain, row = Metropolis(target, Variates(np.random.default_rng(0))), np.empty((1, target.width))
    if not chain.move_to(mode_of(target)):
        raise problem.not_factorised(np.array([p.typical for p in problem.parameters]))
    chain.advance(row)  # with no proposal, this only records where it stands
    return row[0]
