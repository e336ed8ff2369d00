"""Prediction from a nearest-neighbour posterior, given each draw of all the parameters.

A target's own distribution is its kriging distribution given the observations round it. For joint
uncertainty the targets keep those means, and their errors are drawn in a coarse-to-fine order,
each given the same observations and the errors of the nearest targets before it.

- Order: Coarse to fine: each level halves the cells of a grid, and an empty cell takes the site
  nearest to its centre. That is close to the max-min order of Guinness (2018). It does not depend
  on the units of the coordinates, or on the order in which sites are listed.
- Nearness: Distance as the first varying term's correlation measures it, with any anisotropy. If
  that is sampled, or there is time, neighbours are chosen once, at the posterior mode given up to
  eight patches of 1,000 rows. A saved fit keeps that estimate.
- Far neighbours: With a sampled anisotropy and no time, a fifth of the neighbours come from a level
  about 8 times as coarse. Near ones alone can bias the range. About a third of a target's
  neighbours are then the nearest to a ring of eight points round it.
- Repeated sites: With p varying terms, a site's rows are rotated exactly into at most p that carry
  the processes, and a rest that is pure noise. Repeats therefore never crowd out other neighbours.
- `predict`, `surface`: Kriging from each target's m + 30 nearest observations. A target in a gap
  has all its neighbours on one side, which is why it gets more.
- `simulate`, `by=`: The same means. The errors are drawn from coarse to fine, each also given those
  of the m nearest earlier targets, so time is linear in the targets.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from spmcmc.models.gp.conditioning import largest_variance
from spmcmc.models.gp.ordering import Snap, arrange
from spmcmc.models.gp.vecchia import VALUES_PER_CALL, Vecchia
from spmcmc.results.predictor import Mixture, Regions, region_codes
from spmcmc.results.targets import Targets, require_room_to_average, require_room_to_simulate
from spmcmc.runtime.checks import Array
from spmcmc.runtime.chunks import slices, targets_per_chunk
from spmcmc.runtime.memory import require_memory
from spmcmc.runtime.threads import in_threads

TARGETS_PER_CALL = 2096
NOISE_FREE = 1e-9  # shares of the largest variance: noise below this is next to none ...
LEAST_NOISE = 1e-12  # ... and below this the kernel may take a neighbour for a copy of others


def _records(factors: Vecchia, targets: Targets, noisy: bool = False) -> Array:
    """With a response of zero, a target's error is minus its mean."""
    data = np.column_stack([targets.design, np.zeros(len(targets))])
    return factors.records(targets.points, data, noisy)


def _steadied(factors: Vecchia, draws: Array) -> tuple[Array, bool]:
    """The draws with at least the least noise, and whether most have next to none."""
    largest = np.array([largest_variance(factors.problem, row) for row in draws])
    steady, noise = draws.copy(), draws[:, factors.problem.noise]
    steady[:, factors.problem.noise] = noise.clip(LEAST_NOISE * largest)
    return steady, bool(np.median(noise / largest) < NOISE_FREE)


class _Sequence:
    """The targets in the order that their errors are drawn. No region looks at another."""

    def __init__(self, factors: Vecchia, draws: Array, targets: Targets, regions: Regions):
        graph, count, known = factors.graph, len(targets), len(factors.observed)
        require_memory(
            count * (4.0 * graph.neighbors + 3 * factors.observed.shape[1]),
            f"The joint distribution of {count:,} targets",
            "Use fewer. predict() without by= gives each target's own distribution at any size.",
        )
        stretched = graph.stretched(targets.points)
        nodes = Snap(stretched)(stretched)
        nearby, order = arrange(nodes)
        self.rows = nearby[order]
        self.region = region_codes(regions)[self.rows]

        # A further coordinate puts other regions beyond the whole of a target's own.
        apart = 2 * (nodes.max() + 1) * self.region
        views = [np.column_stack([view, apart]) for view in graph.views(nodes[self.rows])]
        earlier = graph.earlier(views, min(graph.neighbors, max(map(len, regions)) - 1))
        usable = (earlier >= 0) & (self.region[earlier] == self.region[:, None])
        # Targets come first, so that one at the same place leaves nothing for the rest to explain.
        parts = np.where(usable, known + earlier, -1), graph.around(targets.points[self.rows])
        self.members = np.column_stack([*parts, known + np.arange(count)]).astype(np.intc)
        # With no noise anywhere, huge weights would amplify each target's error in the next. So the
        # targets share in the data's trace of it.
        self.draws, noisy = _steadied(factors, draws)
        self.records = np.vstack([factors.observed, _records(factors, targets[self.rows], noisy)])

    def shares(self, draws: Array) -> list[slice]:
        return list(slices(len(draws), min(VALUES_PER_CALL // len(self.rows), len(draws) // 8)))


class NeighborSolver(Vecchia):
    """Any components and ranges, in a time that grows as n."""

    def cost(self) -> float:
        return 0.0

    def marginals(self, draws: Array, targets: Targets) -> Iterator[Mixture]:
        """Each target's distribution, a chunk of them at a time."""
        draws = _steadied(self, draws)[0]
        for rows in slices(len(targets), targets_per_chunk(len(draws))):
            yield self._chunk(draws, targets[rows])

    def averages(self, draws: Array, targets: Targets, regions: Regions) -> Mixture:
        """The distribution of the average over each region."""
        require_room_to_average(regions, 3 * len(draws))
        sequence = _Sequence(self, draws, targets, regions)
        counts = np.array(list(map(len, regions)))
        sums, variances = np.zeros((2, len(draws), len(regions)))
        region = region_codes(regions)
        for rows, means in self._means(draws, targets):
            np.add.at(sums.T, region[rows], means.T)

        def add_up(chosen: slice) -> None:
            parts = np.ones((len(draws[chosen]), len(region)))
            regressions = self.regressions(sequence.records, sequence.members)
            regressions.apportion(sequence.draws[chosen], parts)
            variances[chosen] = [np.bincount(sequence.region, part) for part in parts]

        in_threads(add_up, sequence.shares(draws))
        return Mixture(sums / counts, variances / counts**2)

    def simulate(
        self, draws: Array, targets: Targets, noise: Array, rng: Generator, regions: Regions
    ) -> Array:
        require_room_to_simulate(len(draws), len(targets))
        result = rng.standard_normal((len(draws), len(targets)))
        # Side by side, the copies of a recycled draw share one factorisation.
        keys = np.column_stack([self.problem.covariance_of(draws), np.nan_to_num(draws, nan=1)])
        distinct, copy_of = np.unique(keys, axis=0, return_inverse=True)
        distinct = np.ascontiguousarray(distinct[:, -draws.shape[1] :])
        together = np.argsort(copy_of := copy_of.ravel(), kind="stable")
        sequence = _Sequence(self, distinct, targets, regions)

        def correlate(chosen: slice) -> None:
            errors, own = result[together[chosen]], sequence.draws[copy_of[together[chosen]]]
            self.regressions(sequence.records, sequence.members).correlate(own, errors)
            result[np.ix_(together[chosen], sequence.rows)] = errors

        in_threads(correlate, sequence.shares(draws))
        for rows, means in self._means(distinct, targets):
            for values, draw in zip(result, copy_of, strict=True):
                values[rows] += means[draw]
        for values, draw in zip(result, draws, strict=True) if noise.any() else ():
            values += np.sqrt(draw[self.problem.noise] * noise) * rng.standard_normal(len(values))
        return result

    def _chunk(self, draws: Array, targets: Targets) -> Mixture:
        errors, variances = np.empty((2, len(draws), len(targets)))
        observed = self.observed
        self.graph.around(targets.points[:1])  # which makes its trees before the threads share them

        def krige(rows: slice) -> None:
            used, places = np.unique(self.graph.around(targets.points[rows]), return_inverse=True)
            records = np.vstack([observed[used], _records(self, targets[rows])])
            own = np.arange(len(used), len(records))
            members = np.column_stack([places.reshape(len(own), -1), own]).astype(np.intc)
            shifts = self.shifts(draws, used)
            shifts = None if shifts is None else np.pad(shifts, [(0, 0), (0, len(own))])
            out = errors[:, rows], variances[:, rows]
            self.regressions(records, members).errors(draws, *out, shifts)

        size = min(max(VALUES_PER_CALL // len(draws) // 16, 1) * 16, TARGETS_PER_CALL)
        in_threads(krige, slices(len(targets), size))
        return Mixture(-errors, variances)

    def _means(self, draws: Array, targets: Targets) -> Iterator[tuple[slice, Array]]:
        start = 0
        for chunk in self.marginals(draws, targets):
            yield slice(start, start := start + chunk.mean.shape[1]), chunk.mean
