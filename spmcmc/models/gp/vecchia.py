"""The nearest-neighbour likelihood (Vecchia 1988): each row given a few of those before it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmcmc._kernels.gp_marginal import Marginal
from spmcmc._kernels.gp_neighbors import NeighborMarginal, Regressions
from spmcmc.inputs.blas import serial_blas
from spmcmc.inputs.checks import Array
from spmcmc.inputs.sites import distinct_sites
from spmcmc.models.forecasting import in_threads, require_room_for_likelihoods, slices
from spmcmc.models.gp.conditioning import with_jitter
from spmcmc.models.gp.likelihood import LOG_2PI
from spmcmc.models.gp.ordering import Index, Lattice, arrange, nearest_earlier, untied
from spmcmc.models.gp.problem import Problem
from spmcmc.models.parameters import prior_table

# A target in a gap has all its neighbours on one side, and no coarse level to bring in the rest.
FURTHER_FOR_TARGETS = 30
VALUES_PER_CALL = 200_000  # draws × points: an interrupt waits for one call of the kernel


def pooled(points: Array, loadings: Array) -> tuple[Any, Index]:
    """A sparse H with orthonormal rows, and a row of the data at the site of each.

    All that a site's rows say of p processes is in p combinations of them, and the rest is noise.
    H forms those, so that the repeats at one site cannot crowd out every other neighbour.
    """
    from scipy.sparse import csr_array

    site = distinct_sites(points)[1]
    by_site, counts = np.argsort(site, kind="stable"), np.bincount(site)
    starts, entries, sources = counts.cumsum() - counts, [], []
    for count in np.unique(counts):
        rows = by_site[starts[counts == count, None] + np.arange(count)]
        if count <= len(loadings):
            rows, basis = rows.reshape(-1, 1), np.ones((rows.size, 1, 1))
        else:
            basis = np.linalg.qr(loadings.T[rows])[0].transpose(0, 2, 1)
        entries.append(basis.ravel())
        sources.append(np.repeat(rows, basis.shape[1], axis=0))
    ends = np.cumsum([0, *(rows.shape[1] for rows in sources for _ in range(len(rows)))])
    columns = np.concatenate([rows.ravel() for rows in sources])
    matrix = csr_array((np.concatenate(entries), columns, ends), (len(ends) - 1, len(points)))
    return matrix, columns[ends[:-1]]


class Graph:
    """Who conditions on whom. It does not depend on the response or the parameters.

    Its points are the rows of `pooling`, stored with near ones together, which suits the cache.
    `order` lists them from coarse to fine, and `members` is as `Regressions` describes.
    """

    def __init__(self, problem: Problem, neighbors: int):
        self._process, self.neighbors = problem.processes[0], neighbors
        self._dimension = problem.points.shape[1]
        self._lattice = Lattice(self.stretched(problem.points))
        pooling, sources = pooled(problem.points, problem.loadings)
        nodes = self.nodes_of(problem.points[sources])
        nearby, self.order = arrange(nodes)
        self.pooling, self.points = pooling[nearby], problem.points[sources[nearby]]
        self.nodes = untied(nodes[nearby])

    def stretched(self, points: Array) -> Array:
        """Nearness is judged as the first process judges it."""
        return self._process.cov._axes(points)[: self._dimension].T

    def nodes_of(self, points: Array) -> Array:
        return self._lattice(self.stretched(points))

    @cached_property
    def members(self) -> NDArray[np.intc]:
        earlier = nearest_earlier(self.nodes[self.order], min(self.neighbors, len(self.nodes) - 1))
        members = np.empty((len(earlier), earlier.shape[1] + 1), np.intc)
        members[self.order, :-1] = np.where(earlier < 0, -1, self.order[earlier])
        members[:, -1] = np.arange(len(members))
        return members

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.nodes)

    def around(self, points: Array) -> Index:
        """The nearest observed points to each of these."""
        wanted = min(self.neighbors + FURTHER_FOR_TARGETS, len(self.nodes))
        return self.tree.query(self.nodes_of(points), wanted)[1]


@dataclass(frozen=True)
class NeighborProblem(Problem):
    graph: Graph

    @classmethod
    def of(cls, exact: Problem, neighbors: int) -> NeighborProblem:
        graph = Graph(exact, neighbors)
        return cls(exact.design, exact.y, exact.points, exact.processes, exact.parameters, graph)

    @property
    def is_diagonal(self) -> bool:
        return False

    def records(self, points: Array, data: Array, noisy: bool) -> Array:
        """Points with their [x y], as `Regressions` takes them."""
        pairs = zip(self.axes_of(points), self.loadings_of(data), strict=True)
        columns = [column for axes, loading in pairs for column in (*axes, loading)]
        return np.ascontiguousarray(np.column_stack([*columns, np.full(len(data), noisy), data]))

    @cached_property
    def observed(self) -> Array:
        return self.records(self.graph.points, self.graph.pooling @ self.data, True)

    @cached_property
    def rotated(self) -> Array:
        """[X y] after a rotation: the pooled rows, the rest squeezed into a few, then zeros."""
        pooled_rows = self.graph.pooling @ self.data
        rotated, count = np.zeros_like(self.data), len(pooled_rows)
        rotated[:count] = pooled_rows
        if count < len(rotated):
            norms = np.linalg.norm(self.data, axis=0)
            rest = (self.data - self.graph.pooling.T @ pooled_rows) / norms
            with serial_blas():
                _, sizes, axes = np.linalg.svd(rest, full_matrices=False)
            kept = (sizes[:, None] * axes * norms)[: len(rotated) - count]
            rotated[count : count + len(kept)] = kept
        return rotated

    def regressions(self, records: Array, members: NDArray[np.intc]) -> Regressions:
        return Regressions([process.curve for process in self.processes], records, members)

    def marginal(self) -> Marginal:
        regressions = self.regressions(self.observed, self.graph.members)
        return NeighborMarginal(self.rotated, prior_table(self.parameters), regressions)


def _factorised(problem: NeighborProblem, draw: Array) -> tuple[Array, Array]:
    """The draw with any jitter that it needs, and each point's weights and then its variance."""
    regressions = problem.regressions(problem.observed, problem.graph.members)
    tries = ((row, regressions.coefficients(row)) for row, _ in with_jitter(problem, draw))
    return next((row, weights) for row, weights in tries if (weights[:, -1] > 0).all())


def deviance(problem: NeighborProblem, draws: Array) -> Array:
    members, q = problem.graph.members, problem.design.shape[1]
    rest = problem.rotated[len(members) :][: q + 1]
    squares = np.sum((rest[:, -1] - draws[:, :q] @ rest[:, :-1].T) ** 2, axis=1)
    result = len(problem.y) * LOG_2PI + squares / draws[:, -1]
    result += (len(problem.y) - len(members)) * np.log(draws[:, -1])
    observed = problem.observed

    def add(chosen: slice) -> None:
        errors, variances = np.empty((2, len(draws[chosen]), len(members)))
        regressions = problem.regressions(observed, members)
        regressions.errors(draws[chosen], errors, variances)
        for i in np.flatnonzero(~(variances > 0).all(axis=1)):
            row = _factorised(problem, draws[chosen][i])[0]
            regressions.errors(row[None], errors[i : i + 1], variances[i : i + 1])
        result[chosen] += np.sum(np.log(variances) + errors**2 / variances, axis=1)

    in_threads(add, slices(len(draws), 10 * VALUES_PER_CALL // len(members)))
    return np.asarray(result)


def leave_one_out(problem: NeighborProblem, draws: Array) -> Array:
    """As for the exact likelihood, with Q = Hᵀ WᵀW H + (I − HᵀH) / σε², where W whitens."""
    from scipy.sparse import csr_array

    n, q = problem.design.shape
    require_room_for_likelihoods(len(draws), n)
    members, pooling = problem.graph.members, problem.graph.pooling
    pattern = np.maximum(members, 0).ravel(), np.arange(0, members.size + 1, members.shape[1])
    unpooled, result = 1 - pooling.power(2).sum(axis=0), np.empty((len(draws), n))
    changes = np.flatnonzero(np.diff(np.nan_to_num(draws[:, q:]), axis=0).any(axis=1)) + 1

    def evaluate(rows: Index) -> None:
        row, weights = _factorised(problem, draws[rows[0]])
        scales = -(weights[:, -1:] ** -0.5)
        weights[:, -1] = -1
        root = csr_array(((weights * scales).ravel(), *pattern), (len(members),) * 2) @ pooling
        precision = np.bincount(root.indices, root.data**2, n) + unpooled / row[-1]
        residuals = problem.y[:, None] - problem.design @ draws[rows, :q].T
        rest = residuals - pooling.T @ (pooling @ residuals)
        pulled = (root.T @ (root @ residuals) + rest / row[-1]).T
        result[rows] = (np.log(precision) - LOG_2PI - pulled**2 / precision) / 2

    in_threads(evaluate, np.split(np.arange(len(draws)), changes))
    return result
