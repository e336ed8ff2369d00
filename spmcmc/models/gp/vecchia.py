"""The nearest-neighbour likelihood (Vecchia 1988): each row given a few of those before it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmcmc._kernels.gp.marginal import Marginal
from spmcmc._kernels.gp.neighbors import NeighborMarginal, Regressions
from spmcmc.data.sites import distinct_sites
from spmcmc.models.gp.conditioning import with_jitter
from spmcmc.models.gp.dense import LOG_2PI
from spmcmc.models.gp.ordering import Snap, arrange, nearest_earlier, untied
from spmcmc.models.gp.problem import GPProblem
from spmcmc.results.targets import require_room_for_likelihoods
from spmcmc.runtime.checks import Array, Indices
from spmcmc.runtime.chunks import slices
from spmcmc.runtime.threads import in_threads

# A target in a gap has all its neighbours on one side, and no coarse level to bring in the rest.
FURTHER_FOR_TARGETS = 30
VALUES_PER_CALL = 200_000  # draws × points: an interrupt waits for one call of the kernel


def pooled(points: Array, loadings: Array) -> tuple[Any, Indices]:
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

    def __init__(self, problem: GPProblem, neighbors: int):
        self._component, self.neighbors = problem.components[0], neighbors
        self._snap = Snap(self.stretched(problem.points))
        pooling, sources = pooled(problem.points, problem.loadings)
        nodes = self.nodes_of(problem.points[sources])
        nearby, self.order = arrange(nodes)
        self.pooling, self.points = pooling[nearby], problem.points[sources[nearby]]
        self.nodes = untied(nodes[nearby])

    def stretched(self, points: Array) -> Array:
        """Nearness is judged as the first component judges it."""
        return self._component.axes(points).T

    def nodes_of(self, points: Array) -> Array:
        return self._snap(self.stretched(points))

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

    def around(self, points: Array) -> Indices:
        """The nearest observed points to each of these."""
        wanted = min(self.neighbors + FURTHER_FOR_TARGETS, len(self.nodes))
        return self.tree.query(self.nodes_of(points), wanted)[1]


class Vecchia:
    """The regression of each row on its neighbours, and the likelihoods that those give."""

    def __init__(self, problem: GPProblem, neighbors: int):
        self.problem, self.graph = problem, Graph(problem, neighbors)
        self._geometries = {one.geometry: one for one in problem.components}
        spans, self._width = {}, 0  # the columns of each one's axes in a record
        for geometry, component in self._geometries.items():
            spans[geometry] = range(self._width, self._width + len(component.coordinates))
            self._width = spans[geometry].stop
        self._axes = [spans[one.geometry] for one in problem.components]

    def records(self, points: Array, data: Array, noisy: bool) -> Array:
        """Points with their [x y], as `Regressions` takes them."""
        axes = [one.axes(points).T for one in self._geometries.values()]
        return np.ascontiguousarray(np.column_stack([*axes, np.full(len(data), noisy), data]))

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
            rest = (self.problem.data - self.graph.pooling.T @ pooled_rows) / norms
            _, sizes, axes = np.linalg.svd(rest, full_matrices=False)
            kept = (sizes[:, None] * axes * norms)[: len(rotated) - count]
            rotated[count : count + len(kept)] = kept
        return rotated

    def regressions(self, records: Array, members: NDArray[np.intc]) -> Regressions:
        curves = [one.curve for one in self.problem.components]
        loadings = [self._width + 1 + one.column for one in self.problem.components]
        return Regressions(self.problem.slots, curves, self._axes, loadings, records, members)

    def marginal(self) -> Marginal:
        return NeighborMarginal(self.rotated, self.regressions(self.observed, self.graph.members))

    def deviance(self, draws: Array) -> Array:
        problem = self.problem
        members, q = self.graph.members, problem.design.shape[1]
        rest = self.rotated[len(members) :][: q + 1]
        squares = np.sum((rest[:, -1] - draws[:, problem.coefs] @ rest[:, :-1].T) ** 2, axis=1)
        result = len(problem.y) * LOG_2PI + squares / draws[:, problem.noise]
        result += (len(problem.y) - len(members)) * np.log(draws[:, problem.noise])
        observed = self.observed

        def add(chosen: slice) -> None:
            errors, variances = np.empty((2, len(draws[chosen]), len(members)))
            regressions = self.regressions(observed, members)
            regressions.errors(draws[chosen], errors, variances)
            for i in np.flatnonzero(~(variances > 0).all(axis=1)):
                row = self._factorised(draws[chosen][i])[0]
                regressions.errors(row[None], errors[i : i + 1], variances[i : i + 1])
            result[chosen] += np.sum(np.log(variances) + errors**2 / variances, axis=1)

        in_threads(add, slices(len(draws), 10 * VALUES_PER_CALL // len(members)))
        return np.asarray(result)

    def leave_one_out(self, draws: Array) -> Array:
        """As for the exact likelihood, with Q = Hᵀ WᵀW H + (I − HᵀH) / σε², where W whitens."""
        from scipy.sparse import csr_array

        problem = self.problem
        n, noise = len(problem.y), problem.noise
        require_room_for_likelihoods(len(draws), n)
        members, pooling = self.graph.members, self.graph.pooling
        pattern = np.maximum(members, 0).ravel(), np.arange(0, members.size + 1, members.shape[1])
        unpooled, result = 1 - pooling.power(2).sum(axis=0), np.empty((len(draws), n))
        changes = np.flatnonzero(np.diff(problem.covariance_of(draws), axis=0).any(axis=1)) + 1

        def evaluate(rows: Indices) -> None:
            row, weights = self._factorised(draws[rows[0]])
            scales = -(weights[:, -1:] ** -0.5)
            weights[:, -1] = -1
            root = csr_array(((weights * scales).ravel(), *pattern), (len(members),) * 2) @ pooling
            precision = np.bincount(root.indices, root.data**2, n) + unpooled / row[noise]
            residuals = problem.y[:, None] - problem.design @ draws[rows][:, problem.coefs].T
            rest = residuals - pooling.T @ (pooling @ residuals)
            pulled = (root.T @ (root @ residuals) + rest / row[noise]).T
            result[rows] = (np.log(precision) - LOG_2PI - pulled**2 / precision) / 2

        in_threads(evaluate, np.split(np.arange(len(draws)), changes))
        return result

    def _factorised(self, draw: Array) -> tuple[Array, Array]:
        """The draw with any jitter that it needs, and each point's weights and variance."""
        regressions = self.regressions(self.observed, self.graph.members)
        tries = ((row, regressions.coefficients(row)) for row, _ in with_jitter(self.problem, draw))
        return next((row, weights) for row, weights in tries if (weights[:, -1] > 0).all())
