"""What a Gaussian process needs of linear algebra, however its covariance is factorised."""

from collections.abc import Iterator
from typing import Protocol

from numpy.random import Generator

from spmcmc._kernels.gp.marginal import Marginal
from spmcmc.models.gp.problem import GPProblem
from spmcmc.results.predictor import Mixture, Regions
from spmcmc.results.targets import Targets
from spmcmc.runtime.checks import Array


class Solver(Protocol):
    """Its predictions are as a `Predictor`'s, but of the mean, which has no noise."""

    problem: GPProblem
    factorises: bool  # an n × n matrix, at each evaluation of the likelihood

    def marginal(self) -> Marginal:
        """The likelihood with coefficients and components integrated out, for one thread."""

    def marginals(self, draws: Array, targets: Targets) -> Iterator[Mixture]: ...

    def averages(self, draws: Array, targets: Targets, regions: Regions) -> Mixture: ...

    def simulate(
        self, draws: Array, targets: Targets, noise: bool, rng: Generator, regions: Regions
    ) -> Array: ...

    def deviance(self, draws: Array) -> Array: ...

    def leave_one_out(self, draws: Array) -> Array: ...
