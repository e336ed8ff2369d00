"""A quick estimate of the anisotropy and the pace of time, under which neighbours are chosen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spmcmc.components.parameters import Parameters
from spmcmc.models.gp.component import Component
from spmcmc.models.gp.graph import Nearness, leader, nearness_at, stretched
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.solver import mode_of, posterior_mode
from spmcmc.models.gp.vecchia import Vecchia
from spmcmc.runtime.checks import Array

PATCHES, ROWS_PER_PATCH = 8, 1000
ROUNDS, PILOT_NEIGHBORS = 2, 10


def needs_pilot(components: Sequence[Component]) -> bool:
    return leader(components).moves or leader(components).time_cov is not None


def pilot(problem: GPProblem, neighbors: int) -> Nearness:
    row = np.array([p.prior if p.fixed else p.typical for p in problem.parameters])
    matters = needs_pilot(problem.components) and neighbors < len(problem.y) - 1
    for _ in range(ROUNDS * matters):
        part = _on_patches(problem, nearness_at(problem, row, neighbors))
        row = posterior_mode(part.problem, part.marginal())
    return nearness_at(problem, row, neighbors)


def near_mode(problem: GPProblem, nearness: Nearness) -> Array:
    """Where a sampler of all the data can start to look for its mode."""
    return mode_of(_on_patches(problem, nearness).marginal())


def _on_patches(problem: GPProblem, nearness: Nearness) -> Vecchia:
    """A few patches of the data, which unlike a random sample keep its shortest distances."""
    part = problem.subset(_patches(stretched(problem, nearness, problem.points)))
    # A patch may lack a factor's level, so the trend is left at its least-squares estimate.
    parameters = Parameters(
        replace(p, prior=float(p.typical)) if p.name == "coef" and not p.fixed else p
        for p in problem.parameters
    )
    fewer = replace(nearness, neighbors=min(nearness.neighbors, PILOT_NEIGHBORS), far=0)
    return Vecchia(replace(part, parameters=parameters), fewer)


def _patches(points: Array) -> np.ndarray:
    chosen = np.full(len(points), len(points) <= PATCHES * ROWS_PER_PATCH)
    if not chosen.all():
        for centre in points[((np.arange(PATCHES) + 0.5) * len(points) / PATCHES).astype(int)]:
            squares = np.sum((points - centre) ** 2, axis=1)
            chosen |= squares <= np.partition(squares, ROWS_PER_PATCH)[ROWS_PER_PATCH] * (1 + 1e-9)
    return np.flatnonzero(chosen)
