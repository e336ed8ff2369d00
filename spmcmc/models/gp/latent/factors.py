"""The kernels that factorise a latent field: densely, by areas, or by nearest neighbours."""

from typing import Protocol

import numpy as np

from spmcmc._kernels.areas.field import AreaField
from spmcmc._kernels.latent.field import DenseField, Field
from spmcmc._kernels.latent.neighbor_field import NeighborField, Pattern, padded, parents_first
from spmcmc.components.areas.graph import AreaStates
from spmcmc.models.gp.areal.states import layout_of
from spmcmc.models.gp.graph import Nearness
from spmcmc.models.gp.ordering import Snap, arrange
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.vecchia import Vecchia
from spmcmc.runtime.checks import Indices


class FieldFactors(Protocol):
    """Chains share one. The kernels take the nodes in its `order`."""

    order: Indices

    @property
    def size(self) -> int:
        """Its fields' nodes, of which any beyond those in `order` have no rows."""
        return len(self.order)

    def fields(self, columns: int, count: int) -> list[Field]:
        """For one chain."""


class NoFactors(FieldFactors):
    def __init__(self, nodes: int):
        self.order = np.arange(nodes)

    def fields(self, columns: int, count: int) -> list[Field]:
        return [Field(len(self.order), columns) for _ in range(count)]


class DenseFactors(FieldFactors):
    """From coarse to fine, so that a change of range disturbs each coordinate of u the least."""

    def __init__(self, problem: GPProblem):
        nearby, order = arrange(Snap(problem.points)(problem.points))
        self.order = nearby[order]
        self._problem = problem.subset(self.order)

    def fields(self, columns: int, count: int) -> list[Field]:
        return [DenseField(self._problem.dense_marginal(), columns) for _ in range(count)]


class AreaFactors(FieldFactors):
    """Exact and sparse. Its fields also hold the areas that have no data."""

    def __init__(self, problem: GPProblem, states: AreaStates):
        self.order, self._layout = np.arange(len(problem.y)), layout_of(problem, states)
        self._variances = problem.variances

    @property
    def size(self) -> int:
        return max(self._layout.size, self._layout.nodes)

    def fields(self, columns: int, count: int) -> list[Field]:
        return [AreaField(self._layout, self._variances, columns) for _ in range(count)]


class NeighborFactors(FieldFactors):
    """`steps` improve the stand-ins' posterior mean, at each row of parameters."""

    def __init__(self, problem: GPProblem, nearness: Nearness, steps: int):
        self._vecchia, self._steps = Vecchia(problem, nearness, pools=False), steps
        graph = self._vecchia.graph
        order = parents_first(graph.members)
        self.order = graph.pooling.indices[order].astype(np.intp)
        members = np.where(graph.members < 0, -1, np.argsort(order)[graph.members])
        self._members = members[order].astype(np.intc)
        self._records, self._pattern = self._vecchia.observed[order], Pattern(self._members)

    def fields(self, columns: int, count: int) -> list[Field]:
        arrays = np.zeros((4, len(self.order), padded(columns)))
        shared = self._vecchia.regressions(self._records, self._members), self._pattern
        return [NeighborField(*shared, arrays[0], arrays[1:], self._steps) for _ in range(count)]
