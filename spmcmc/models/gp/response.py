"""A Gaussian response: the process plus independent noise."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.random import Generator

from spmcmc.data.model_data import ModelData
from spmcmc.data.tables import positive_column
from spmcmc.inference.chain import Chain, Generators
from spmcmc.inference.metropolis import MetropolisChain, Tuning
from spmcmc.models.gp.gibbs import gibbs_chains
from spmcmc.models.gp.groups import GroupedRows
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.solver import Solver
from spmcmc.results.predictor import Mixture, Predictor, Regions, region_codes
from spmcmc.results.targets import Targets, noise_weights, targets_of, with_noise
from spmcmc.runtime.checks import Array, Indices, Sparse


class GaussianResponse(Predictor):
    """The process integrates out, so the solver alone gives the likelihood."""

    def __init__(
        self, data: ModelData, problem: GPProblem, solve: Callable[[], Solver], weights: str | None
    ):
        self.data, self.problem, self._solve, self.size_column = data, problem, solve, weights

    @cached_property
    def solver(self) -> Solver:
        """Made when it is first needed, since choosing neighbours takes a while."""
        return self._solve()

    def chains(self, generators: Generators, scheme: str, tuning: Tuning) -> Sequence[Chain]:
        solver, problem = self.solver, self.problem
        if scheme != "collapsed":
            return gibbs_chains(problem, scheme, generators)
        failure = problem.not_factorised
        return [MetropolisChain(solver.marginal(), rng, failure, tuning) for rng in generators]

    def check(self, table: pd.DataFrame, kind: str, parts: Collection[str]) -> None:
        super().check(table, kind, parts)
        noise_weights(table, self.size_column, kind)
        for grouping in self.data.formula.groupings if "trend" in parts else ():
            grouping.codes(table)

    def marginals(self, draws: Array, table: pd.DataFrame, kind: str) -> Iterator[Mixture]:
        weights, groups, start = (
            noise_weights(table, self.size_column, kind),
            self._groups(table),
            0,
        )
        for chunk in self.solver.marginals(draws, targets_of(self.data, table)):
            rows = np.arange(start, start := start + chunk.mean.shape[1])
            if groups:
                groups.add_to(chunk, draws, _averaging(rows - rows[0], rows, len(table)))
            yield with_noise(chunk, self._noise(draws) * weights[rows])

    def surface(self, draws: Array, table: pd.DataFrame, term: str) -> Iterator[Mixture]:
        """A coefficient is the mean response to a covariate of one, with all the others zero."""
        indicator = np.eye(self.data.design.shape[1])[self.data.terms.index(term)]
        design = np.broadcast_to(indicator, (len(table), len(indicator)))
        return self.solver.marginals(draws, Targets(self.data.locate(table), design))

    def averages(self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions) -> Mixture:
        weights, groups = noise_weights(table, self.size_column, kind), self._groups(table)
        averaging = _averaging(region_codes(regions), np.arange(len(table)), len(table))
        mean = self.solver.averages(draws, targets_of(self.data, table), regions)
        if groups:
            groups.add_to(mean, draws, averaging)
        return with_noise(mean, self._noise(draws) * (averaging.power(2) @ weights))

    def simulate(
        self, draws: Array, table: pd.DataFrame, kind: str, rng: Generator, regions: Regions
    ) -> Array:
        weights, groups = noise_weights(table, self.size_column, kind), self._groups(table)
        values = self.solver.simulate(draws, targets_of(self.data, table), weights, rng, regions)
        return values + groups.simulate(draws, rng) if groups else values

    def deviance(self, draws: Array) -> Array:
        return self.solver.deviance(draws) + self._log_weights().sum()

    def pointwise_log_likelihood(self, draws: Array) -> Array:
        result = self.solver.leave_one_out(draws)
        result -= self._log_weights() / 2
        return result

    def _log_weights(self) -> Array:
        return np.log(positive_column(self.data.rows, self.size_column, "weights"))

    def _groups(self, table: pd.DataFrame) -> GroupedRows | None:
        if not self.data.formula.groupings:
            return None
        return GroupedRows(self.data, self.problem.parameters, table)

    def _noise(self, draws: Array) -> Array:
        return draws[:, [self.problem.noise]]


def _averaging(region: Indices, rows: Indices, count: int) -> Sparse:
    """The matrix that averages these of `count` rows over their regions."""
    from scipy import sparse

    entries = 1 / np.bincount(region)[region], (region, rows)
    return sparse.csr_array(entries, shape=(region.max() + 1, count))
