"""The nearest-neighbour likelihood (Vecchia 1988): each row given a few of those before it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmcmc._kernels.gp.marginal import Marginal
from spmcmc._kernels.gp.neighbors import NeighborMarginal, Regressions
from spmcmc.models.gp.conditioning import with_jitter
from spmcmc.models.gp.dense import LOG_2PI
from spmcmc.models.gp.graph import Graph, Nearness
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.solver import LeftOut
from spmcmc.runtime.checks import Array, Indices, Sparse
from spmcmc.runtime.chunks import slices
from spmcmc.runtime.threads import in_threads

VALUES_PER_CALL = 200_000  # draws × points: an interrupt waits for one call of the kernel


class Vecchia:
    """The regression of each row on its neighbours, and the likelihoods that those give."""

    def __init__(self, problem: GPProblem, nearness: Nearness, pools: bool = True):
        self.problem, self.graph = problem, Graph(problem, nearness, pools)
        self._has_time = any(one.time_cov for one in problem.components)
        self._geometries = {one.geometry: one for one in problem.components}
        starts, self._width = {}, 0  # the first column of each one's axes in a record
        for geometry, component in self._geometries.items():
            starts[geometry] = self._width
            self._width += len(component.coordinates) + self._has_time
        self._starts = [starts[one.geometry] for one in problem.components]

    def records(self, points: Array, data: Array, noisy: bool) -> Array:
        """Points with their [x y], as `Regressions` takes them."""
        axes = [one.axes(points, self._has_time).T for one in self._geometries.values()]
        return np.ascontiguousarray(np.column_stack([*axes, np.full(len(data), noisy), data]))

    @cached_property
    def indicators(self) -> "Sparse | None":
        """Z, pooled."""
        whole = self.problem.indicators
        return None if whole is None else (self.graph.pooling @ whole).tocsr()

    def shifts(self, draws: Array, points: Any = slice(None)) -> Array | None:
        """What each draw takes from y at these of the graph's points."""
        problem = self.problem
        return problem.shifts(draws, self.graph.pooling[points]) if problem.has_shifts else None

    @cached_property
    def observed(self) -> Array:
        return self.records(self.graph.points, self.graph.pooling @ self.problem.data, True)

    @cached_property
    def rotated(self) -> Array:
        """[X y] after a rotation: the pooled rows, the rest squeezed into a few, then zeros."""
        pooled_rows = self.graph.pooling @ self.problem.data
        rotated, count = np.zeros_like(self.problem.data), len(pooled_rows)
        rotated[:count] = pooled_rows
        if count < len(rotated):
            norms = np.linalg.norm(self.problem.data, axis=0)
            norms[norms == 0] = 1
            rest = self._unpooled(self.problem.data) / norms
            _, sizes, axes = np.linalg.svd(rest, full_matrices=False)
            kept = (sizes[:, None] * axes * norms)[: len(rotated) - count]
            rotated[count : count + len(kept)] = kept
        return rotated

    def regressions(self, records: Array, members: NDArray[np.intc]) -> Regressions:
        problem = self.problem
        columns = self._starts, [self._width + 1 + one.column for one in problem.components]
        return Regressions(problem.slots, problem.processes(), *columns, records, members)

    def marginal(self) -> Marginal:
        regressions = self.regressions(self.observed, self.graph.members)
        return NeighborMarginal(self.rotated, regressions, self.indicators, self._unpooled_products)

    @cached_property
    def _unpooled_products(self) -> Array | None:
        """Zᵀ(I − HᵀH)[Z X y]."""
        whole, pooled = self.problem.indicators, self.indicators
        if whole is None or pooled is None:
            return None
        gram = (whole.T @ whole - pooled.T @ pooled).toarray()
        products = np.column_stack([gram, whole.T @ self._unpooled(self.problem.data)])
        return products * (pooled.shape[0] < whole.shape[0])

    def _unpooled(self, columns: Array) -> Array:
        """The part of each that is pure noise."""
        return np.asarray(columns - self.graph.pooling.T @ (self.graph.pooling @ columns))

    def deviance(self, draws: Array) -> Array:
        problem, members, observed = self.problem, self.graph.members, self.observed
        n, noise = len(problem.y), draws[:, problem.noise]
        result = n * LOG_2PI + (n - len(members)) * np.log(noise)

        def add(chosen: slice) -> None:
            if len(members) < n:
                rest = self._unpooled(problem.residuals(draws[chosen]).T)
                result[chosen] += np.sum(rest**2, axis=0) / noise[chosen]
            errors, variances = np.empty((2, len(draws[chosen]), len(members)))
            regressions = self.regressions(observed, members)
            regressions.errors(draws[chosen], errors, variances, self.shifts(draws[chosen]))
            for i in np.flatnonzero(~(variances > 0).all(axis=1)):
                row = self._factorised(draws[chosen][i])[0][None]
                regressions.errors(row, errors[i : i + 1], variances[i : i + 1], self.shifts(row))
            result[chosen] += np.sum(np.log(variances) + errors**2 / variances, axis=1)

        in_threads(add, slices(len(draws), 10 * VALUES_PER_CALL // n))
        return np.asarray(result)

    def leave_out(self, draws: Array, take: LeftOut) -> None:
        """As for the exact likelihood, with Q = Hᵀ WᵀW H + (I − HᵀH) / σε², where W whitens."""
        from scipy.sparse import csr_array

        problem = self.problem
        n, noise = len(problem.y), problem.noise
        members, pooling = self.graph.members, self.graph.pooling
        pattern = np.maximum(members, 0).ravel(), np.arange(0, members.size + 1, members.shape[1])
        unpooled = 1 - pooling.power(2).sum(axis=0)
        changes = np.flatnonzero(np.diff(problem.covariance_of(draws), axis=0).any(axis=1)) + 1

        def evaluate(rows: Indices) -> None:
            row, weights = self._factorised(draws[rows[0]])
            scales = -(weights[:, -1:] ** -0.5)
            weights[:, -1] = -1
            root = csr_array(((weights * scales).ravel(), *pattern), (len(members),) * 2) @ pooling
            precision = np.bincount(root.indices, root.data**2, n) + unpooled / row[noise]
            residuals = problem.residuals(draws[rows]).T
            pulled = (root.T @ (root @ residuals) + self._unpooled(residuals) / row[noise]).T
            take(rows, pulled / precision, 1 / precision)

        in_threads(evaluate, np.split(np.arange(len(draws)), changes))

    def _factorised(self, draw: Array) -> tuple[Array, Array]:
        """The draw with any jitter that it needs, and each point's weights and variance."""
        regressions = self.regressions(self.observed, self.graph.members)
        tries = ((row, regressions.coefficients(row)) for row, _ in with_jitter(self.problem, draw))
        return next((row, weights) for row, weights in tries if (weights[:, -1] > 0).all())
