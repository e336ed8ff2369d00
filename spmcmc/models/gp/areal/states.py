"""A problem's areal components, as the sparse kernels take them."""

from collections.abc import Sequence

import numpy as np

from spmcmc._kernels.areas.posterior import AreaLayout
from spmcmc.components.areas.car import NumberedCAR
from spmcmc.components.areas.graph import AreaStates
from spmcmc.components.correlation import Independent
from spmcmc.components.parameters import Parameters
from spmcmc.models.gp.component import Component
from spmcmc.models.gp.problem import GPProblem
from spmcmc.runtime.checks import Array, Indices, Mask


def states_of(components: Sequence[Component]) -> AreaStates | None:
    """None unless the precision is sparse: some are CARs, and the rest independent in each area."""
    graphs = [one.cov.graph for one in components if isinstance(one.cov, NumberedCAR)]
    if not graphs or not all(
        one.time_cov is None and (isinstance(one.cov, NumberedCAR) or one.cov == Independent())
        for one in components
    ):
        return None
    return graphs[0].states(tuple(isinstance(one.cov, NumberedCAR) for one in components))


def has_free_level(components: Sequence[Component], parameters: Parameters) -> bool:
    """Whether there is one CAR alone, whose coefficient can raise or lower the whole map."""
    return len(components) == 1 and not parameters.named("coef")[components[0].column].fixed


def areas_at(points: Array) -> Indices:
    """Such a problem's points have no other column."""
    return points[:, 0].astype(np.intp)


def layout_of(problem: GPProblem, states: AreaStates, loose: Mask | None = None) -> AreaLayout:
    return states.layout(areas_at(problem.points), problem.loadings.T, states.graph.scales, loose)
