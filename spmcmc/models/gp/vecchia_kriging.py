"""Prediction from a nearest-neighbour posterior, given each draw of all the parameters.

A target's own distribution is its kriging distribution given the observations round it. For joint
uncertainty the targets keep those means, and their errors are drawn in a coarse-to-fine order,
each given the same observations and the errors of the nearest targets before it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spmcmc.inputs.checks import Array
from spmcmc.inputs.resources import require_memory
from spmcmc.models.base import Mixture, Regions
from spmcmc.models.forecasting import (
    Targets,
    in_threads,
    region_codes,
    require_room_to_average,
    require_room_to_simulate,
    slices,
)
from spmcmc.models.gp.conditioning import largest_variance
from spmcmc.models.gp.kriging import VALUES_PER_CHUNK
from spmcmc.models.gp.ordering import Lattice, arrange, nearest_earlier, untied
from spmcmc.models.gp.vecchia import VALUES_PER_CALL, NeighborProblem

NOISE_FREE = 1e-9  # shares of the largest variance: noise below this is next to none ...
LEAST_NOISE = 1e-12  # ... and below this the kernel may take a neighbour for a copy of others


def _records(problem: NeighborProblem, targets: Targets, noisy: bool = False) -> Array:
    """With a response of zero, a target's error is minus its mean."""
    data = np.column_stack([targets.design, np.zeros(len(targets))])
    return problem.records(targets.points, data, noisy)


def _steadied(problem: NeighborProblem, draws: Array) -> tuple[Array, bool]:
    """The draws with at least the least noise, and whether most have next to none."""
    largest = np.array([largest_variance(problem, row) for row in draws])
    steady = np.column_stack([draws[:, :-1], draws[:, -1].clip(LEAST_NOISE * largest)])
    return steady, bool(np.median(draws[:, -1] / largest) < NOISE_FREE)


def marginals(
    problem: NeighborProblem, draws: Array, targets: Targets, noise: bool
) -> Iterator[Mixture]:
    """Each target's distribution, a chunk of them at a time."""
    draws = _steadied(problem, draws)[0]
    for rows in slices(len(targets), min(VALUES_PER_CHUNK // len(draws), 50_000)):
        chunk = _chunk(problem, draws, targets[rows])
        yield Mixture(chunk.mean, chunk.variance + noise * draws[:, -1:])


def _chunk(problem: NeighborProblem, draws: Array, targets: Targets) -> Mixture:
    errors, variances = np.empty((2, len(draws), len(targets)))
    observed, around = problem.observed, problem.graph.around(targets.points)

    def krige(rows: slice) -> None:
        used, places = np.unique(around[rows], return_inverse=True)
        records = np.vstack([observed[used], _records(problem, targets[rows])])
        own = np.arange(len(used), len(records))
        members = np.column_stack([places.reshape(len(own), -1), own]).astype(np.intc)
        problem.regressions(records, members).errors(draws, errors[:, rows], variances[:, rows])

    in_threads(krige, slices(len(around), max(VALUES_PER_CALL // len(draws) // 16, 1) * 16))
    return Mixture(-errors, variances)


class _Sequence:
    """The targets in the order that their errors are drawn. No region looks at another."""

    def __init__(self, problem: NeighborProblem, draws: Array, targets: Targets, regions: Regions):
        graph, count, known = problem.graph, len(targets), len(problem.observed)
        require_memory(
            count * (4.0 * graph.neighbors + 3 * problem.observed.shape[1]),
            f"The joint distribution of {count:,} targets",
            "Use fewer. predict() without by= gives each target's own distribution at any size.",
        )
        stretched = graph.stretched(targets.points)
        nodes = Lattice(stretched)(stretched)
        nearby, order = arrange(nodes)
        self.rows = nearby[order]
        self.region = region_codes(regions)[self.rows]

        # A further coordinate puts other regions beyond the whole of a target's own.
        apart = np.column_stack([untied(nodes[self.rows]), 2 * (nodes.max() + 1) * self.region])
        earlier = nearest_earlier(apart, min(graph.neighbors, max(map(len, regions)) - 1))
        usable = (earlier >= 0) & (self.region[earlier] == self.region[:, None])
        # Targets come first, so that one at the same place leaves nothing for the rest to explain.
        parts = np.where(usable, known + earlier, -1), graph.around(targets.points[self.rows])
        self.members = np.column_stack([*parts, known + np.arange(count)]).astype(np.intc)
        # With no noise anywhere, huge weights would amplify each target's error in the next. So the
        # targets share in the data's trace of it.
        self.draws, noisy = _steadied(problem, draws)
        self.records = np.vstack([problem.observed, _records(problem, targets[self.rows], noisy)])

    def shares(self, draws: Array) -> list[slice]:
        return list(slices(len(draws), min(VALUES_PER_CALL // len(self.rows), len(draws) // 8)))


def _means(
    problem: NeighborProblem, draws: Array, targets: Targets
) -> Iterator[tuple[slice, Array]]:
    start = 0
    for chunk in marginals(problem, draws, targets, False):
        yield slice(start, start := start + chunk.mean.shape[1]), chunk.mean


def averages(
    problem: NeighborProblem, draws: Array, targets: Targets, noise: bool, regions: Regions
) -> Mixture:
    """The distribution of the average over each region."""
    require_room_to_average(regions, 3 * len(draws))
    sequence = _Sequence(problem, draws, targets, regions)
    counts = np.array(list(map(len, regions)))
    sums, variances = np.zeros((2, len(draws), len(regions)))
    region = region_codes(regions)
    for rows, means in _means(problem, draws, targets):
        np.add.at(sums.T, region[rows], means.T)

    def add_up(chosen: slice) -> None:
        parts = np.ones((len(draws[chosen]), len(region)))
        regressions = problem.regressions(sequence.records, sequence.members)
        regressions.apportion(sequence.draws[chosen], parts)
        variances[chosen] = [np.bincount(sequence.region, part) for part in parts]

    in_threads(add_up, sequence.shares(draws))
    return Mixture(sums / counts, variances / counts**2 + noise * draws[:, -1:] / counts)


def simulate(
    problem: NeighborProblem,
    draws: Array,
    targets: Targets,
    noise: bool,
    rng: np.random.Generator,
    regions: Regions,
) -> Array:
    require_room_to_simulate(len(draws), len(targets))
    result = rng.standard_normal((len(draws), len(targets)))
    # Side by side, the copies of a recycled draw share one factorisation.
    distinct, copy_of = np.unique(np.nan_to_num(draws, nan=1), axis=0, return_inverse=True)
    together = np.argsort(copy_of := copy_of.ravel(), kind="stable")
    sequence = _Sequence(problem, distinct, targets, regions)

    def correlate(chosen: slice) -> None:
        errors, own = result[together[chosen]], sequence.draws[copy_of[together[chosen]]]
        problem.regressions(sequence.records, sequence.members).correlate(own, errors)
        result[np.ix_(together[chosen], sequence.rows)] = errors

    in_threads(correlate, sequence.shares(draws))
    for rows, means in _means(problem, distinct, targets):
        for values, draw in zip(result, copy_of, strict=True):
            values[rows] += means[draw]
    for values, draw in zip(result, draws, strict=True) if noise else ():
        values += np.sqrt(draw[-1]) * rng.standard_normal(len(values))
    return result
