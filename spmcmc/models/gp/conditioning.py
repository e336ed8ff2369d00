"""Factorise the observations' covariance once for each distinct draw of variances and ranges."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spmcmc._kernels.gp_marginal import DenseMarginal
from spmcmc._kernels.triangular import invert_lower
from spmcmc.inputs.checks import Array
from spmcmc.inputs.resources import memory_limit
from spmcmc.inputs.tables import positions_by_code
from spmcmc.inputs.threads import thread_count
from spmcmc.models.forecasting import in_threads
from spmcmc.models.gp.problem import Problem

MOST_JITTER = 1e-5  # of the largest variance; a matrix that needs more is not merely rounded


@dataclass(frozen=True)
class Conditioned:
    """What the data say, given the variances and ranges that some `draws` share. Σ = L Lᵀ."""

    draws: NDArray[np.intp]
    variances: Array
    ranges: Array
    noise: float
    inverse_root: Array  # L⁻¹
    whitened: Array  # L⁻¹ [X y]
    coef_mean: Array
    coef_root: Array  # a factor of the coefficients' covariance, with zero rows for fixed ones


def for_each_distinct(problem: Problem, draws: Array, work: Callable[[Conditioned], None]) -> None:
    """Call `work` from several threads. It must not keep its argument, whose arrays are reused."""
    q, n = problem.design.shape[1], len(problem.y)
    groups = [np.arange(1)]  # site selection comes here with one draw at a time
    if len(draws) != 1:
        _, group = np.unique(np.nan_to_num(draws[:, q:]), axis=0, return_inverse=True)
        groups = positions_by_code(group.ravel())
    threads = thread_count(None, min(len(groups), max(1, int(memory_limit() / (24 * n**2)))))
    marginals = [problem.dense_marginal() for _ in range(threads)]

    def share(rows: NDArray[np.intp]) -> None:
        marginal = marginals.pop()
        try:
            work(_condition(problem, marginal, draws[rows[0]], rows))
        finally:
            marginals.append(marginal)

    in_threads(share, groups, threads)


def largest_variance(problem: Problem, row: Array) -> float:
    """Of the processes at any observation. Rounding errors in Σ are in proportion to it."""
    return float((problem.split(row)[1] @ problem.loadings**2).max())


def with_jitter(problem: Problem, row: Array) -> Iterator[tuple[Array, float]]:
    """The row, then copies with ever more noise, for the caller to take the first that works.

    Noise-free data drive the noise variance down to the rounding error of Σ. The sampler, which
    scales or rotates Σ first, then accepts draws at which Σ itself is singular. With each row comes
    the least variance that one observation can have given the others, unless rounding has won.
    """
    largest = largest_variance(problem, row)
    jitter = max(row[-1], 4 * len(problem.y) ** 0.5 * np.finfo(float).eps * largest)
    yield row, jitter / 2 if jitter < MOST_JITTER * largest else 0.0
    while jitter < MOST_JITTER * largest:
        yield np.append(row[:-1], jitter), jitter / 2
        jitter *= 4
    raise problem.not_factorised(row)


def _condition(
    problem: Problem, marginal: DenseMarginal, draw: Array, rows: NDArray[np.intp]
) -> Conditioned:
    inverse_root = np.asarray(marginal.factor)
    for row, least in with_jitter(problem, draw):
        if marginal.log_likelihood(row) > -np.inf:
            invert_lower(inverse_root)
            if not least or least * np.vecdot(inverse_root.T, inverse_root.T).max() <= 1:
                break
    coefs, variances, ranges, noise = problem.split(row)
    free = [j for j in range(len(coefs)) if not problem.parameters[j].fixed]
    triangle = np.asarray(marginal.triangle)[:-1]
    coef_mean, coef_root = coefs.copy(), np.zeros((len(coefs), len(free)))
    coef_root[free] = np.linalg.inv(triangle[:, :-1])
    coef_mean[free] = coef_root[free] @ triangle[:, -1]
    whitened = inverse_root @ problem.data
    return Conditioned(rows, variances, ranges, noise, inverse_root, whitened, coef_mean, coef_root)
