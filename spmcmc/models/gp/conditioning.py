"""Factorise the observations' covariance once for each distinct draw of variances and ranges."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from spmcmc._kernels.core.triangular import invert_lower
from spmcmc._kernels.gp.marginal import DenseMarginal
from spmcmc.data.tables import positions_by_code
from spmcmc.models.gp.problem import GPProblem
from spmcmc.runtime.checks import Array, Indices, T
from spmcmc.runtime.memory import memory_limit
from spmcmc.runtime.threads import in_threads, thread_count

MOST_JITTER = 1e-5  # of the largest variance; a matrix that needs more is not merely rounded


@dataclass(frozen=True)
class Conditioned:
    """What the data say, given the variances and ranges that some `draws` share. Σ = L Lᵀ."""

    draws: Indices
    variances: Array
    ranges: Array
    noise: float
    inverse_root: Array  # L⁻¹
    whitened: Array  # L⁻¹ [X y]
    coef_mean: Array
    coef_root: Array  # a factor of the coefficients' covariance, with zero rows for fixed ones


def for_each_distinct(
    problem: GPProblem, draws: Array, work: Callable[[Conditioned], T]
) -> list[T]:
    """Call `work` from several threads. It must not keep its argument, whose arrays are reused."""
    n = len(problem.y)
    groups = [np.arange(1)]  # site selection comes here with one draw at a time
    if len(draws) != 1:
        _, group = np.unique(problem.covariance_of(draws), axis=0, return_inverse=True)
        groups = positions_by_code(group.ravel())
    threads = thread_count(None, min(len(groups), max(1, int(memory_limit() / (24 * n**2)))))
    marginals = [problem.dense_marginal() for _ in range(threads)]

    def share(rows: Indices) -> T:
        marginal = marginals.pop()
        try:
            return work(_condition(problem, marginal, draws[rows[0]], rows))
        finally:
            marginals.append(marginal)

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


def _condition(
    problem: GPProblem, marginal: DenseMarginal, draw: Array, rows: Indices
) -> Conditioned:
    inverse_root = np.asarray(marginal.factor)
    for row, least in with_jitter(problem, draw):
        if marginal.log_likelihood(row) > -np.inf:
            invert_lower(inverse_root)
            if not least or least * np.vecdot(inverse_root.T, inverse_root.T).max() <= 1:
                break
    coefs, variances, ranges = (
        row[own] for own in (problem.coefs, problem.variances, problem.ranges)
    )
    free = [j for j, slot in enumerate(problem.coefs) if not problem.parameters[slot].fixed]
    triangle = np.asarray(marginal.triangle)[:-1]
    coef_mean, coef_root = coefs.copy(), np.zeros((len(coefs), len(free)))
    coef_root[free] = np.linalg.inv(triangle[:, :-1])
    coef_mean[free] = coef_root[free] @ triangle[:, -1]
    whitened = inverse_root @ problem.data
    return Conditioned(
        rows, variances, ranges, row[problem.noise], inverse_root, whitened, coef_mean, coef_root
    )
