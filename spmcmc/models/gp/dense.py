"""The exact solvers. Coefficients and components are integrated out of all that they give.

Given the variances and ranges, let k be a target's covariance with the observations, v = L⁻¹k,
and θ | y ~ N(θ̂, G Gᵀ). The target is then normal, with

    mean       xᵀθ̂ + vᵀ L⁻¹(y − Xθ̂),
    variance   its prior variance − ‖v‖² + ‖Gᵀ(x − Xᵀ L⁻ᵀ v)‖².
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from spmcmc._kernels.gp.marginal import DiagonalMarginal, Marginal
from spmcmc.models.gp.conditioning import (
    CholeskyFactor,
    Conditioned,
    Factor,
    for_each_distinct,
)
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.quick_kriging import quick_moments
from spmcmc.models.gp.solver import LeftOut
from spmcmc.results.predictor import Mixture, Regions
from spmcmc.results.targets import Targets, require_room_to_average, require_room_to_simulate
from spmcmc.runtime.checks import Array, T
from spmcmc.runtime.chunks import slices, targets_per_chunk

LOG_2PI = math.log(2 * math.pi)
VALUES_PER_BLOCK = 100_000  # targets × observations: small enough to stay in cache
LARGEST_REGION = 20_000


class _Block:
    """Some targets, as the kernels take them."""

    def __init__(self, problem: GPProblem, targets: Targets, rows: Any):
        self.design = targets.design[rows]
        self.axes = problem.axes_of(targets.points[rows])
        self.loadings = problem.loadings_of(self.design)
        self.unit_variances = problem.unit_variances(targets.points[rows], self.design)

    def covariance(
        self, given: Conditioned, other: _Block | GPProblem, room: Array | None = None
    ) -> Array:
        """Any `room` is written over: new memory costs more than a small kriging does."""
        shape = len(self.design), len(other.design)
        out = np.empty(shape) if room is None else room[: shape[0]]
        out.fill(0)
        for k, process in enumerate(given.factor.processes):
            ends = self.axes[k], self.loadings[k], other.axes[k], other.loadings[k]
            process.add_covariance(given.row, *ends, out)
        return out


def _blocks(problem: GPProblem, targets: Targets, rows: Any) -> list[_Block]:
    size = max(VALUES_PER_BLOCK // len(problem.y), 256)
    return [_Block(problem, targets, rows[part]) for part in slices(len(rows), size)]


def _krige(given: Conditioned, design: Array, covariance: Array) -> tuple[Array, Array, Array]:
    """The means by draw, then the vectors whose squares leave and join the prior variance."""
    given.factor.whiten(covariance)
    mean = given.coefs @ design.T + given.residuals @ covariance.T
    return mean, covariance, (design - covariance @ given.design) @ given.coef_root


def _moments(
    given: Conditioned, design: Array, covariance: Array, prior_variance: Array
) -> tuple[Array, Array]:
    mean, explained, added = _krige(given, design, covariance)
    remaining = np.maximum(prior_variance - np.vecdot(explained, explained), 0)
    return mean, remaining + np.vecdot(added, added)


class DenseSolver:
    """Any components and ranges, by a Cholesky factor of the whole of Σ."""

    may_round = False  # whether a thousandth of a target's sd is as good as exact

    def __init__(self, problem: GPProblem):
        self.problem = problem

    def marginal(self) -> Marginal:
        return self.problem.dense_marginal()

    def factor(self) -> Factor:
        return CholeskyFactor(self.problem)

    def cost(self) -> float:
        return len(self.problem.y) ** 3 / 3

    def size(self) -> float:
        """The values that one factor holds."""
        return float(len(self.problem.y)) ** 2

    def for_each_distinct(self, draws: Array, work: Callable[[Conditioned], T]) -> list[T]:
        return for_each_distinct(self.problem, draws, work, self.factor, self.size())

    def marginals(self, draws: Array, targets: Targets) -> Iterator[Mixture]:
        """Each target's distribution, a chunk of them at a time."""
        for chunk in slices(len(targets), targets_per_chunk(len(draws))):
            yield self._chunk(draws, targets[chunk])

    def averages(self, draws: Array, targets: Targets, regions: Regions) -> Mixture:
        """The distribution of the average over each region."""
        problem = self.problem
        counts = np.array([len(rows) for rows in regions], dtype=float)
        if counts.max() > LARGEST_REGION:
            raise ValueError(
                f"A region has {counts.max():,.0f} rows, and the limit is {LARGEST_REGION:,}, "
                "because its uncertainty takes every pair of them. Average over a coarser grid."
            )
        require_room_to_average(regions, 2 * (len(draws) + len(problem.y)))
        blocks = [_blocks(problem, targets, rows) for rows in regions]
        design = np.array([targets.design[rows].mean(axis=0) for rows in regions])
        result = Mixture(*np.empty((2, len(draws), len(regions))))

        def predict(given: Conditioned) -> None:
            covariance, variance = np.zeros((len(regions), len(problem.y))), np.zeros(len(regions))
            for r, region in enumerate(blocks):
                for i, block in enumerate(region):
                    covariance[r] += block.covariance(given, problem).sum(axis=0)
                    variance[r] += block.covariance(given, block).sum()
                    variance[r] += 2 * sum(block.covariance(given, b).sum() for b in region[:i])
            moments = _moments(given, design, covariance / counts[:, None], variance / counts**2)
            result.mean[given.draws], result.variance[given.draws] = moments

        self.for_each_distinct(draws, predict)
        return result

    def simulate(
        self, draws: Array, targets: Targets, noise: Array, rng: Generator, regions: Regions
    ) -> Array:
        from scipy.linalg.lapack import dpstrf

        largest = max(map(len, regions))
        matrices = 6.0 * largest * (largest + len(self.problem.y))
        require_room_to_simulate(len(draws), len(targets), extra=matrices)
        blocks = [_Block(self.problem, targets, rows) for rows in regions]
        result = rng.standard_normal((len(draws), len(targets)))

        def transform(given: Conditioned) -> None:
            for rows, block in zip(regions, blocks, strict=True):
                observed = block.covariance(given, self.problem)
                mean, explained, added = _krige(given, block.design, observed)
                covariance = block.covariance(given, block)
                rounding = 1e-15 * len(rows) * covariance.diagonal().max()
                covariance -= explained @ explained.T
                covariance += added @ added.T
                covariance[np.diag_indices(len(rows))] += (
                    noise[rows] * given.row[self.problem.noise]
                )
                # Pivoting copes with targets that coincide, or that a smooth process ties together.
                factor, order, rank, _ = dpstrf(covariance, tol=rounding or -1, lower=True)
                root = np.tril(factor)[np.argsort(order), :rank]
                cells = np.ix_(given.draws, rows)
                result[cells] = mean + result[cells][:, :rank] @ root.T

        self.for_each_distinct(draws, transform)
        return result

    def deviance(self, draws: Array) -> Array:
        result = np.empty(len(draws))

        def evaluate(given: Conditioned) -> None:
            residuals = self._whitened_residuals(given, draws)
            constant = np.sum(LOG_2PI - 2 * np.log(given.factor.inverse_diagonal()))
            result[given.draws] = constant + np.vecdot(residuals, residuals)

        self.for_each_distinct(draws, evaluate)
        return result

    def leave_out(self, draws: Array, take: LeftOut, given_coefs: bool = True) -> None:
        """With Q = Σ⁻¹ and residuals r, yᵢ given the rest has error (Qr)ᵢ/Qᵢᵢ, variance 1/Qᵢᵢ.

        To integrate the coefficients out too, Q loses QX G (QX G)ᵀ.
        """

        def evaluate(given: Conditioned) -> None:
            root = given.factor.inverse_root()
            precision = np.vecdot(root.T, root.T)
            residuals = self._whitened_residuals(given, draws) if given_coefs else given.residuals
            pulled = residuals @ root
            if not given_coefs:
                lost = root.T @ (given.design @ given.coef_root)
                left = precision - np.vecdot(lost, lost)
                precision = np.where(left > 1e-9 * precision, left, np.nan)  # a level's only row
            take(given.draws, pulled / precision, 1 / precision)

        self.for_each_distinct(draws, evaluate)

    def _chunk(self, draws: Array, targets: Targets) -> Mixture:
        problem, result = self.problem, Mixture(*np.empty((2, len(draws), len(targets))))
        blocks = functools.cache(lambda: _blocks(problem, targets, np.arange(len(targets))))

        def predict(given: Conditioned) -> None:
            if self.may_round and (quick := quick_moments(problem, given, targets)):
                result.mean[given.draws], result.variance[given.draws] = quick
                return
            end, room = 0, np.empty((len(blocks()[0].design), len(problem.y)))
            for block in blocks():
                variance = given.row[problem.variances] @ block.unit_variances
                covariance = block.covariance(given, problem, room)
                cells = given.draws, slice(end, end := end + len(variance))
                moments = _moments(given, block.design, covariance, variance)
                result.mean[cells], result.variance[cells] = moments

        self.for_each_distinct(draws, predict)
        return result

    def _whitened_residuals(self, given: Conditioned, draws: Array) -> Array:
        coefs = draws[np.ix_(given.draws, self.problem.coefs)]
        return np.asarray(given.residuals + (given.coefs - coefs) @ given.design.T)


class EigenSolver(DenseSolver):
    """At most one component, of fixed range: one rotation makes Σ diagonal at every draw."""

    def cost(self) -> float:
        return 0.0

    def marginal(self) -> Marginal:
        eigenvalues, data = self._eigenbasis
        return DiagonalMarginal(data, self.problem.slots, eigenvalues)

    @cached_property
    def _eigenbasis(self) -> tuple[Array, Array]:
        """The eigenvalues of D R D, and [X y Z] rotated onto its eigenvectors."""
        problem = self.problem
        if not problem.components:
            return np.zeros(len(problem.y)), problem.with_indicators
        (component,) = problem.components
        covariance = component.cov.matrix(problem.points[:, component.coordinates])
        covariance *= np.outer(problem.loadings[0], problem.loadings[0])
        eigenvalues, vectors = np.linalg.eigh(covariance)
        return np.maximum(eigenvalues, 0), np.asfortranarray(vectors.T @ problem.with_indicators)
