"""Who conditions on whom, under the nearest-neighbour likelihood."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmcmc.components.correlation import axes_of, with_values
from spmcmc.data.sites import distinct_sites, spacing_and_diameter
from spmcmc.models.gp.component import Component
from spmcmc.models.gp.ordering import Snap, arrange, merged, nearest_coarse, nearest_earlier, untied
from spmcmc.models.gp.problem import GPProblem
from spmcmc.runtime.checks import Array, Indices, Specification, number, positive, whole_number

# A target in a gap has all its neighbours on one side, and no coarse level to bring in the rest.
FURTHER_FOR_TARGETS = 30
RING = 8  # directions
LASTING_SHARE = 1 / 3  # of the neighbours, which are the nearest in space whatever their time
TIME_SHRINKAGE = 1e-4
# Near neighbours alone say little of the range, and can bias it.
NEIGHBORS_PER_FAR_ONE = 5


@dataclass(frozen=True)
class Nearness(Specification):
    """How many neighbours to take, and how to judge who is near where that has to be learnt.

    A saved fit keeps it, and so its neighbours. `speed` is the distance worth one unit of time.
    """

    neighbors: int
    ratio: float = 1.0
    angle: float = 0.0
    vertical_ratio: float = 1.0
    speed: float = 1.0
    far: int = 0  # how many of the neighbours come from a coarser level

    def __post_init__(self) -> None:
        self._check("neighbors", whole_number)
        self._check("far", whole_number, least=0)
        for name in ("ratio", "angle", "vertical_ratio", "speed"):
            self._check(name, number if name == "angle" else positive)


def leader(components: Sequence[Component]) -> Component:
    """The component by which nearness is judged."""
    return next((one for one in components if one.time_cov), components[0])


def nearness_at(problem: GPProblem, row: Array, neighbors: int) -> Nearness:
    component, speed = leader(problem.components), 1.0
    cov = component.cov_at(problem.parameters, row)
    if component.time_cov:
        slots = component.slots(problem.parameters)
        reach, lasting = row[slots["range"]], row[slots["time_range"]]
        # A family with no range joins one site or one time far more than it does any two.
        if math.isnan(reach):
            reach = spacing_and_diameter(problem.points[:, :-1])[0] / 10
        if math.isnan(lasting):
            lasting = np.median(np.diff(np.unique(problem.points[:, -1]))) / 3
        speed = reach / lasting
    angle = cov.angle or 0.0
    if component.cov.angle is None:  # of its two spellings, the one that turns with the map
        frame = problem.parameters[component.slots(problem.parameters)["angle"]].typical
        angle -= math.pi * round((angle - frame) / math.pi)
    far = neighbors // NEIGHBORS_PER_FAR_ONE * (component.moves and not component.time_cov)
    return Nearness(neighbors, cov.ratio or 1, angle, cov.vertical_ratio or 1, speed, far)


def stretched(problem: GPProblem, nearness: Nearness, points: Array) -> Array:
    component = leader(problem.components)
    axes = axes_of(with_values(component.cov, **vars(nearness)), points[:, component.coordinates]).T
    return np.column_stack([axes, nearness.speed * points[:, -1]]) if component.time_cov else axes


def pooled(points: Array, loadings: Array, pools: bool = True) -> tuple[Any, Indices]:
    """A sparse H with orthonormal rows, and a row of the data at the site of each.

    All that a site's rows say of p processes is in p combinations of them, and the rest is noise.
    H forms those, so that the repeats at one site cannot crowd out every other neighbour.
    Unless it `pools`, H only reorders the rows.
    """
    from scipy.sparse import csr_array

    site = distinct_sites(points)[1]
    by_site, counts = np.argsort(site, kind="stable"), np.bincount(site)
    starts, entries, sources = counts.cumsum() - counts, [], []
    for count in np.unique(counts):
        rows = by_site[starts[counts == count, None] + np.arange(count)]
        if count <= len(loadings) or not pools:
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
    """Its points are the rows of `pooling`, stored with near ones together, which suits the cache.

    `order` lists them from coarse to fine, and `members` is as `Regressions` describes.
    """

    def __init__(self, problem: GPProblem, nearness: Nearness, pools: bool = True):
        self._problem, self._nearness, self.neighbors = problem, nearness, nearness.neighbors
        self._has_time = leader(problem.components).time_cov is not None
        self._snap = Snap(self.stretched(problem.points))
        columns = list(dict.fromkeys(one.column for one in problem.components))
        pooling, sources = pooled(problem.points, problem.design.T[columns], pools)
        nodes = self._snap(self.stretched(problem.points[sources]))
        nearby, self.order = arrange(nodes)
        self.pooling, self.points = pooling[nearby], problem.points[sources[nearby]]
        self._nodes = nodes[nearby]

    def stretched(self, points: Array) -> Array:
        return stretched(self._problem, self._nearness, points)

    def views(self, nodes: Array, apart: bool = True) -> list[Array]:
        """The nodes as each way of judging nearness sees them, `apart` enough to break ties."""
        plain = untied(nodes) if apart else nodes
        if not self._has_time:
            return [plain]
        return [np.column_stack([nodes[:, :-1], TIME_SHRINKAGE * plain[:, -1]]), plain]

    def earlier(self, views: list[Array], wanted: int) -> NDArray[np.intc]:
        """Each point's neighbours among those before it, and −1 where they run out."""
        counts = self._counts(wanted)
        return merged([nearest_earlier(*own) for own in zip(views, counts, strict=True)], wanted)

    @cached_property
    def members(self) -> NDArray[np.intc]:
        views = [view[self.order] for view in self.views(self._nodes)]
        earlier = self.earlier(views, min(self.neighbors, len(self.points) - 1))
        if self._nearness.far:
            far = nearest_coarse(views[0], self._nearness.far)
            earlier = merged([far, earlier], earlier.shape[1])
        members = np.empty((len(earlier), earlier.shape[1] + 1), np.intc)
        members[self.order, :-1] = np.where(earlier < 0, -1, self.order[earlier])
        members[:, -1] = np.arange(len(members))
        return members

    def around(self, points: Array) -> Indices:
        """The nearest observed points to each of these."""
        wanted = min(self.neighbors + FURTHER_FOR_TARGETS, len(self.points))
        views = self.views(self._snap(self.stretched(points)), apart=False)
        asked = zip(self._trees, views, self._counts(wanted), strict=True)
        found = [tree.query(view, range(1, k + 1))[1] for tree, view, k in asked if k]
        nearest = merged(found, wanted)
        return self._surrounding(views[0], nearest) if self._nearness.far else nearest

    def _surrounding(self, nodes: Array, nearest: Indices) -> Indices:
        """Swap the last of these for the nearest to a ring of points, which reach across a gap."""
        wanted, (tree,) = nearest.shape[1], self._trees
        each = range(1, wanted // 3 // RING + 2)
        radii = np.linalg.norm(tree.data[nearest[:, wanted // 2]] - nodes, axis=1)[:, None]
        chosen = nearest[:, : max(wanted - RING * len(each), 0)]
        for turn in 2 * np.pi * np.arange(RING) / RING:
            step = np.array([math.cos(turn), math.sin(turn), 0])[: nodes.shape[1]]
            chosen = merged([chosen, tree.query(nodes + radii * step, each)[1]], wanted)
        return merged([chosen, nearest], wanted)

    def _counts(self, wanted: int) -> list[int]:
        return [round(LASTING_SHARE * wanted)] * self._has_time + [wanted]

    @cached_property
    def _trees(self) -> list[Any]:
        from scipy.spatial import KDTree

        return list(map(KDTree, self.views(self._nodes)))
