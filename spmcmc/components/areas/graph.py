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
from spmcmc.data.tables import positions_by_code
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
        self.firsts = np.unique(self.part, return_index=True)[1][self.counts > 1]  # but of islands
        self._states: dict[tuple[bool, ...], AreaStates] = {}

    def states(self, is_smooth: tuple[bool, ...] = (True,)) -> "AreaStates":
        if is_smooth not in self._states:
            self._states[is_smooth] = AreaStates(self, is_smooth)
        return self._states[is_smooth]

    @cached_property
    def scales(self) -> Array:
        """What multiplies each part's Laplacian."""
        grounded, places = self._grounded(np.ones(len(self.counts))), self.states().places[:, 0]
        grounded.solve(sums := np.ones((1, self.size)))
        means = sums[0, places] / self.counts[self.part]
        centring = (np.bincount(self.part, means) / self.counts)[self.part] - 2 * means
        variances = grounded.within_areas().ravel() + centring * ~self.is_island
        return np.asarray(np.exp(np.bincount(self.part, np.log(variances)) / self.counts))

    @cached_property
    def covariance(self) -> Array:
        require_memory(
            4.0 * self.size**2,
            f"The covariance of {self.size:,} areas",
            "A model of sp.CAR alone, with no time= and the default scheme, does without it.",
        )
        rows, places = np.eye(self.size), self.states().places[:, 0]
        self._grounded(self.scales).solve(rows)
        rows = rows[np.ix_(places, places)]
        for own in (own for own in positions_by_code(self.part) if len(own) > 1):
            block = rows[np.ix_(own, own)]
            block -= block.mean(axis=0)
            block -= block.mean(axis=1, keepdims=True)
            rows[np.ix_(own, own)] = block
        return np.ascontiguousarray(rows)

    def _grounded(self, scales: Array) -> AreaPosterior:
        """With a datum in each part in place of its sum of zero. Centring this gives the prior."""
        every = np.ones(len(self.counts), bool)
        layout = self.states().layout(self.firsts, np.ones((len(self.firsts), 1)), scales, every)
        return _factorised(layout, 1.0)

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
        pins = smooth[graph.firsts].ravel()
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

    @cached_property
    def prior_root(self) -> float:
        """The `log_root` of a posterior with no data."""
        nowhere = np.zeros(1, np.intp), np.zeros((1, self.places.shape[1]))
        return _factorised(self.layout(*nowhere, self.graph.scales), 0.0).log_root


def _factorised(layout: AreaLayout, precision: float) -> AreaPosterior:
    posterior = AreaPosterior(layout)
    if not posterior.move_to(np.ones(layout.p), np.full(layout.nodes, precision)):
        raise np.linalg.LinAlgError("The areas' precision matrix cannot be factorised.")
    return posterior
