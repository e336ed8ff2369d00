"""The intrinsic CAR on a map, scaled as in Riebler et al. (2016).

Its precision is the graph's Laplacian, and it sums to zero in each connected part. Each part is
scaled so that the geometric mean of its variances is one. An island is a standard normal.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spmcmc._kernels.areas.posterior import AreaLayout, AreaPosterior
from spmcmc.components.areas.elimination import plan_elimination
from spmcmc.data.areas.adjacency import Adjacency
from spmcmc.runtime.checks import Array, Indices, Mask
from spmcmc.runtime.memory import require_memory


class AreaGraph:
    """`part` numbers each area's connected part, and `counts` are their sizes."""

    def __init__(self, adjacency: Adjacency):
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        self.size, self.pairs = adjacency.size, adjacency.pairs
        ends = self.pairs.T.astype(np.intc)
        links = sparse.csr_array((np.ones(len(self.pairs)), ends), (self.size,) * 2)
        self.part: Indices = connected_components(links, directed=False)[1].astype(np.intp)
        self.counts = np.bincount(self.part)
        self.is_island: Mask = self.counts[self.part] == 1

    @cached_property
    def alone(self) -> "AreaStates":
        """For one CAR effect."""
        return AreaStates(self, [True])

    @cached_property
    def scales(self) -> Array:
        """What multiplies each part's Laplacian."""
        variances = self.alone.prior(np.ones(len(self.counts))).within_areas().ravel()
        return np.asarray(np.exp(np.bincount(self.part, np.log(variances)) / self.counts))

    @cached_property
    def covariance(self) -> Array:
        require_memory(
            3.0 * self.size**2,
            f"The covariance of {self.size:,} areas",
            "A model of sp.CAR alone, with no time= and the default scheme, does without it.",
        )
        rows, places = np.eye(self.size), self.alone.places[:, 0]
        self.alone.prior(self.scales).solve(rows)
        return np.ascontiguousarray(rows[np.ix_(places, places)])

    def constrains(self, areas: Indices) -> bool:
        """Whether these include all of some part, so that their covariance is singular."""
        counts = np.bincount(self.part[np.unique(areas)], minlength=len(self.counts))
        return bool(np.any((counts == self.counts) & (counts > 1)))

    def describe(self) -> str:
        islands, parts = int(self.is_island.sum()), int(np.sum(self.counts > 1))
        text = f"{self.size:,} areas, in {parts:,} connected part{'s' * (parts > 1)} and "
        return text + f"{f'{islands:,}' if islands else 'no'} island{'s' * (islands != 1)}"


class AreaStates:
    """Effects of each component in each area, and their `places` in the order of elimination.

    A component is a CAR if it `is_smooth`, and otherwise independent.
    """

    def __init__(self, graph: AreaGraph, is_smooth: Sequence[bool]):
        self.graph, self._smooth = graph, np.flatnonzero(is_smooth)
        states = np.arange(graph.size * len(is_smooth)).reshape(graph.size, -1)
        across = states[:, self._smooth][graph.pairs].transpose(0, 2, 1).reshape(-1, 2)
        within = states[:, np.transpose(np.triu_indices(len(is_smooth), 1))].reshape(-1, 2)
        places, self.plan = plan_elimination(states.size, np.vstack([across, within]))
        self.places = places[states]
        alone = self.places[graph.is_island[:, None] | ~np.array(is_smooth)]
        self._ends = np.vstack([places[across], np.column_stack([alone, alone])])

    def layout(
        self, area: Indices, loadings: Array, scales: Array, loose: Mask | None = None
    ) -> AreaLayout:
        """For nodes in these areas. The `loose` parts need not sum to zero."""
        graph, smooth, size = self.graph, self.places[:, self._smooth], self.places.size
        roots = np.ones(len(self._ends))
        linked = np.repeat(scales[graph.part[graph.pairs[:, 0]]], len(self._smooth))
        roots[: len(linked)] = np.sqrt(linked)
        is_held = graph.counts > 1
        pins = smooth[np.unique(graph.part, return_index=True)[1][is_held]].ravel()
        if loose is not None:
            is_held &= ~loose
        starts = np.full(len(graph.counts), size)
        np.minimum.at(starts, graph.part, self.places.min(axis=1))
        bounds = np.column_stack([starts, starts + graph.counts * self.places.shape[1]])[is_held]
        ones = np.zeros((len(self._smooth), size))
        heights = (is_held / np.sqrt(graph.counts))[graph.part]
        ones[np.arange(len(ones)), smooth] = heights[:, None]
        prior = self.places, self._ends, roots, pins, np.sort(bounds, axis=0), ones
        return AreaLayout(self.plan, *prior, area, np.ascontiguousarray(loadings))

    def prior(self, scales: Array) -> AreaPosterior:
        """Given one node that tells nothing."""
        p = self.places.shape[1]
        prior = AreaPosterior(self.layout(np.zeros(1, np.intp), np.zeros((1, p)), scales))
        if not prior.move_to(np.ones(p), np.zeros(1)):
            raise np.linalg.LinAlgError("The areas' precision matrix cannot be factorised.")
        return prior
