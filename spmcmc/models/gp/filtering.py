"""The exact solver for a few sites at many times, whose time grows as the number of rows."""

from functools import cached_property

import numpy as np

from spmcmc._kernels.gp.filtering import FilterMarginal
from spmcmc._kernels.gp.marginal import Marginal
from spmcmc.components.correlation import Exponential, Independent
from spmcmc.data.sites import distinct_sites
from spmcmc.models.gp.conditioning import Factor
from spmcmc.models.gp.dense import DenseSolver
from spmcmc.models.gp.problem import GPProblem
from spmcmc.runtime.checks import Array, Indices
from spmcmc.runtime.memory import require_memory

ROWS_PER_STATE = 6  # with fewer, one Cholesky factorisation is quicker


def suits_filter(problem: GPProblem, sites: int) -> bool:
    cov = problem.components[-1].time_cov if problem.components else None
    is_markov = isinstance(cov, Exponential | Independent) and cov.taper is None
    is_markov &= len({len(one.coordinates) for one in problem.components}) == 1  # as it stacks them
    return is_markov and ROWS_PER_STATE * len(problem.components) * sites <= len(problem.y)


class FilterSolver(DenseSolver):
    def marginal(self) -> Marginal:
        return self.filter(self.problem.with_indicators)

    def factor(self) -> Factor:
        return FilterFactor(self)

    def filter(self, data: Array) -> FilterMarginal:
        problem = self.problem
        where = *self._sites, problem.points[:, -1], problem.loadings
        return FilterMarginal(data, problem.slots, problem.processes(), *where)

    @property
    def states(self) -> int:
        return len(self.problem.components) * self._sites[0].shape[2]

    def cost(self) -> float:
        return 12.0 * len(self.problem.y) * self.states**2  # which BLAS does not speed up

    def size(self) -> float:
        return (len(self.problem.y) + 2.0 * self.states) * (self.states + 10)

    @cached_property
    def _sites(self) -> tuple[Array, Indices]:
        sites, site = distinct_sites(self.problem.points[:, :-1])
        points = np.column_stack([sites, np.zeros(len(sites))])
        return np.array([one.axes(points, with_time=True) for one in self.problem.components]), site


class FilterFactor(Factor):
    def __init__(self, solver: FilterSolver):
        self.marginal = self._filter = solver.filter(solver.problem.data)
        self.processes = solver.problem.processes()

    def move_to(self, row: Array, least: float) -> bool:
        is_positive = self.marginal.log_likelihood(row) > -np.inf
        return is_positive and least * self.inverse_diagonal().max() ** 2 <= 1

    def whiten(self, rows: Array) -> None:
        self._filter.whiten_rows(rows)

    def inverse_diagonal(self) -> Array:
        return self._filter.inverse_diagonal

    def inverse_root(self) -> Array:
        n = self.marginal.n
        require_memory(3.0 * n**2, f"Leaving out each of {n:,} rows", "Use dic(), or neighbors=15.")
        self.whiten(rows := np.eye(n))
        return rows.T
