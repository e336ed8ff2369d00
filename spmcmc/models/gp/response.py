"""A Gaussian response: the process plus independent noise."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.random import Generator

from spmcmc.data.model_data import ModelData
from spmcmc.inference.chain import Chain, Generators
from spmcmc.inference.metropolis import MetropolisChain
from spmcmc.models.gp.gibbs import gibbs_chains
from spmcmc.models.gp.solver import Solver
from spmcmc.results.predictor import Mixture, Predictor, Regions
from spmcmc.results.targets import Targets, targets_of, with_noise
from spmcmc.runtime.checks import Array


class GaussianResponse(Predictor):
    """The process integrates out, so the solver alone gives the likelihood."""

    def __init__(self, data: ModelData, solver: Solver):
        self.data, self.solver = data, solver

    def chains(self, generators: Generators, scheme: str) -> Sequence[Chain]:
        solver, problem = self.solver, self.solver.problem
        if scheme != "collapsed":
            return gibbs_chains(problem, scheme, generators)
        return [MetropolisChain(solver.marginal(), g, problem.not_factorised) for g in generators]

    def marginals(self, draws: Array, table: pd.DataFrame, kind: str) -> Iterator[Mixture]:
        chunks = self.solver.marginals(draws, targets_of(self.data, table))
        return (with_noise(chunk, self._noise(draws, kind)) for chunk in chunks)

    def surface(self, draws: Array, table: pd.DataFrame, term: str) -> Iterator[Mixture]:
        """A coefficient is the mean response to a covariate of one, with all the others zero."""
        indicator = np.eye(len(self.data.terms))[self.data.terms.index(term)]
        design = np.broadcast_to(indicator, (len(table), len(indicator)))
        return self.solver.marginals(draws, Targets(self.data.system.points(table), design))

    def averages(self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions) -> Mixture:
        mean = self.solver.averages(draws, targets_of(self.data, table), regions)
        return with_noise(mean, self._noise(draws, kind) / list(map(len, regions)))

    def simulate(
        self, draws: Array, table: pd.DataFrame, kind: str, rng: Generator, regions: Regions
    ) -> Array:
        targets = targets_of(self.data, table)
        return self.solver.simulate(draws, targets, kind == "response", rng, regions)

    def deviance(self, draws: Array) -> Array:
        return self.solver.deviance(draws)

    def pointwise_log_likelihood(self, draws: Array) -> Array:
        return self.solver.leave_one_out(draws)

    def _noise(self, draws: Array, kind: str) -> Array:
        return (kind == "response") * draws[:, [self.solver.problem.noise]]
