"""Factorise the observations' covariance once for each distinct draw of variances and ranges."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from spmcmc._kernels.core.process import Process
from spmcmc._kernels.core.triangular import invert_lower, multiply_rows
from spmcmc._kernels.gp.marginal import Marginal
from spmcmc.data.tables import positions_by_code
from spmcmc.models.gp.problem import GPProblem
from spmcmc.runtime.checks import Array, Indices, T
from spmcmc.runtime.memory import memory_limit
from spmcmc.runtime.threads import in_threads, thread_count

MOST_JITTER = 1e-5  # of the largest variance; a matrix that needs more is not merely rounded


class Factor(Protocol):
    """Σ = L Lᵀ, less any groups, at one row of parameters at a time and for one thread."""

    marginal: Marginal
    processes: list[Process]

    def move_to(self, row: Array, least: float) -> bool:
        """False if it fails, or leaves an observation less than this variance given the others."""

    def whiten(self, rows: Array) -> None:
        """Multiply each by L⁻¹."""

    def inverse_diagonal(self) -> Array: ...

    def inverse_root(self) -> Array: ...


class CholeskyFactor(Factor):
    def __init__(self, problem: GPProblem):
        self.marginal = marginal = problem.dense_marginal(with_groups=False)
        self.processes, self._inverse = problem.processes(), np.asarray(marginal.factor)

    def move_to(self, row: Array, least: float) -> bool:
        if not self.marginal.log_likelihood(row) > -np.inf:
            return False
        invert_lower(self._inverse)
        return not least or least * np.vecdot(self._inverse.T, self._inverse.T).max() <= 1

    def whiten(self, rows: Array) -> None:
        multiply_rows(self._inverse, rows)

    def inverse_diagonal(self) -> Array:
        return self._inverse.diagonal()

    def inverse_root(self) -> Array:
        return self._inverse


@dataclass(frozen=True)
class Conditioned:
    """What the data say, given the `row` of covariance parameters that some `draws` share.

    With groups it is given their effects and the coefficients too, and y is less Zu.
    """

    draws: Indices
    row: Array
    factor: Factor
    whitened: Array  # L⁻¹ [X y]
    coef_mean: Array
    coef_root: Array  # a factor of the coefficients' covariance, with zero rows for fixed ones


def for_each_distinct(
    problem: GPProblem,
    draws: Array,
    work: Callable[[Conditioned], T],
    factor: Callable[[], Factor],
    size: float,
) -> list[T]:
    """Call `work` from several threads, each of which reuses one factor of `size` values."""
    groups = [np.arange(1)]  # site selection comes here with one draw at a time
    if len(draws) != 1:
        _, group = np.unique(problem.covariance_of(draws), axis=0, return_inverse=True)
        groups = positions_by_code(group.ravel())
    threads = thread_count(None, min(len(groups), max(1, int(memory_limit() / (24 * size)))))
    factors = [factor() for _ in range(threads)]

    def share(rows: Indices) -> T:
        own = factors.pop()
        try:
            return work(_condition(problem, own, draws[rows[0]], rows))
        finally:
            factors.append(own)

    return in_threads(share, groups, threads)


def largest_variance(problem: GPProblem, row: Array) -> float:
    """Of the processes at any observation. Rounding errors in Σ are in proportion to it."""
    return float((row[problem.variances] @ problem.loadings**2).max())


def with_jitter(problem: GPProblem, row: Array) -> Iterator[tuple[Array, float]]:
    """The row, then copies with ever more noise, for the caller to take the first that works.

    Noise-free data drive the noise variance down to the rounding error of Σ. The sampler, which
    scales or rotates Σ first, then accepts draws at which Σ itself is singular. With each row comes
    the least variance that one observation can have given the others, unless rounding has won.
    """
    largest = largest_variance(problem, row)
    jitter = max(row[problem.noise], 4 * len(problem.y) ** 0.5 * np.finfo(float).eps * largest)
    yield row, jitter / 2 if jitter < MOST_JITTER * largest else 0.0
    while jitter < MOST_JITTER * largest:
        yield np.where(np.arange(len(row)) == problem.noise, jitter, row), jitter / 2
        jitter *= 4
    raise problem.not_factorised(row)


def _condition(problem: GPProblem, factor: Factor, draw: Array, rows: Indices) -> Conditioned:
    row = next(row for row, least in with_jitter(problem, draw) if factor.move_to(row, least))
    coef_mean, columns = row[problem.coefs], np.array(problem.data.T, order="C")
    if (shifts := problem.shifts(row[None])) is None:
        free = [j for j, slot in enumerate(problem.coefs) if not problem.parameters[slot].fixed]
        triangle = np.asarray(factor.marginal.triangle)[:-1]
        coef_root = np.zeros((len(coef_mean), len(free)))
        coef_root[free] = np.linalg.inv(triangle[:, :-1])
        coef_mean[free] = coef_root[free] @ triangle[:, -1]
    else:
        columns[-1] -= shifts[0]
        coef_root = np.zeros((len(coef_mean), 0))
    factor.whiten(columns)
    return Conditioned(rows, row, factor, columns.T, coef_mean, coef_root)
