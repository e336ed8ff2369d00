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

    With groups it is given each draw's effects and coefficients too, and y is less Zu. Otherwise
    `coefs` and `residuals` have one row, which serves all the draws.
    """

    draws: Indices
    row: Array
    factor: Factor
    design: Array  # L⁻¹X
    coefs: Array  # θ̂
    residuals: Array  # L⁻¹(y − Xθ̂)
    coef_root: Array  # a factor of the coefficients' covariance, with zero rows for fixed ones


def for_each_distinct(
    problem: GPProblem,
    draws: Array,
    work: Callable[[Conditioned], T],
    factor: Callable[[], Factor],
    size: float,
) -> list[T]:
    """Call `work` from several threads, each of which reuses one factor of `size` values."""
    groups = distinct_draws(problem, draws)
    threads = thread_count(None, min(len(groups), max(1, int(memory_limit() / (24 * size)))))
    factors = [factor() for _ in range(threads)]

    def share(rows: Indices) -> T:
        own = factors.pop()
        try:
            return work(_condition(problem, own, draws[rows], rows))
        finally:
            factors.append(own)

    return in_threads(share, groups, threads)


def distinct_draws(problem: GPProblem, draws: Array) -> list[Indices]:
    """The positions of those that share each row of covariance parameters."""
    if len(draws) == 1:  # site selection comes here with one draw at a time
        return [np.arange(1)]
    _, group = np.unique(problem.covariance_of(draws), axis=0, return_inverse=True)
    return positions_by_code(group.ravel())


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


def _condition(problem: GPProblem, factor: Factor, draws: Array, rows: Indices) -> Conditioned:
    row = next(row for row, least in with_jitter(problem, draws[0]) if factor.move_to(row, least))
    coefs, residuals, coef_root = coefficients_given(problem, factor.marginal, draws)
    factor.whiten(columns := np.ascontiguousarray(np.vstack([problem.design.T, residuals])))
    design, residuals = np.split(columns, [len(problem.coefs)])
    return Conditioned(rows, row, factor, design.T, coefs, residuals, coef_root)


def coefficients_given(
    problem: GPProblem, marginal: Marginal, draws: Array
) -> tuple[Array, Array, Array]:
    """θ̂, y − Xθ̂ and G, once the marginal has been evaluated at the variances of these draws."""
    if problem.has_shifts:
        return draws[:, problem.coefs], problem.residuals(draws), np.zeros((len(problem.coefs), 0))
    free = [j for j, slot in enumerate(problem.coefs) if not problem.parameters[slot].fixed]
    coefs, triangle = draws[:1, problem.coefs], np.asarray(marginal.triangle)[:-1]
    coef_root = np.zeros((len(problem.coefs), len(free)))
    coef_root[free] = np.linalg.inv(triangle[:, :-1])
    coefs[0, free] = coef_root[free] @ triangle[:, -1]
    return coefs, problem.y - coefs @ problem.design.T, coef_root
