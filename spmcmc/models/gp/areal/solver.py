"""The exact solver for areal effects, which never forms their covariance.

In the terms of `_kernels/areas/posterior.pyx`, let M = C AᵀD, and θ | y ~ N(θ̂, G Gᵀ). A target
with covariates x, and the row t in place of A's, is then normal with

    mean       xᵀθ̂ + t M (y − Xθ̂),
    variance   t C tᵀ + ‖Gᵀ(x − t M X)‖².
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from spmcmc._kernels.areas.marginal import AreaMarginal
from spmcmc._kernels.areas.posterior import AreaLayout, AreaPosterior
from spmcmc._kernels.gp.marginal import Marginal
from spmcmc.components.areas.graph import AreaStates
from spmcmc.models.gp.areal.states import areas_at, layout_of
from spmcmc.models.gp.conditioning import coefficients_given, distinct_draws
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.solver import LeftOut
from spmcmc.results.predictor import Mixture, Regions, region_codes
from spmcmc.results.targets import Targets, require_room_to_average, require_room_to_simulate
from spmcmc.runtime.checks import Array, Indices, Sparse
from spmcmc.runtime.chunks import VALUES_PER_CHUNK, slices
from spmcmc.runtime.threads import in_threads

DRAWS_PER_TASK = 20
LEAST_NOISE = 1e-6  # as a share of the variance. With less, 1 − h would be lost to rounding
FEWEST_LOOSE = 20  # observed areas in a part


@dataclass(frozen=True)
class _Effects:
    """As `Conditioned`. Its arrays of effects have a column for each state."""

    draws: Indices
    row: Array
    posterior: AreaPosterior
    sds: Array  # of each state
    coefs: Array  # θ̂
    residuals: Array  # y − Xθ̂
    coef_root: Array
    of_design: Array  # M X, times those sds
    of_residuals: Array

    def krige(self, picks: Sparse, design: Array) -> tuple[Array, Array]:
        """The means by draw, and the vectors whose squares join the effects' variance."""
        mean = self.coefs @ design.T + (picks @ self.of_residuals.T).T
        return mean, (design - picks @ self.of_design.T) @ self.coef_root


class AreaSolver:
    """`has_free_level` is as the function of that name gives it."""

    def __init__(self, problem: GPProblem, states: AreaStates, has_free_level: bool):
        self.problem, self.states = problem, states
        self._area, self._has_free_level = areas_at(problem.points), has_free_level

    def cost(self) -> float:
        return 0.0

    def size(self) -> float:
        """The values that one `marginal` holds."""
        columns = self.problem.data.shape[1] + len(self.problem.effects)
        return self.states.plan.entries + columns * float(len(self._area) + self._layout.edges)

    def marginal(self) -> Marginal:
        return self._marginal(self.problem.with_indicators, self._layout)

    def marginals(self, draws: Array, targets: Targets) -> Iterator[Mixture]:
        for rows in slices(len(targets), max(VALUES_PER_CHUNK // len(draws), 256)):
            own = targets[rows]
            yield self._moments(draws, own, np.arange(len(own)))

    def averages(self, draws: Array, targets: Targets, regions: Regions) -> Mixture:
        require_room_to_average(regions, 2 * len(draws))
        return self._moments(draws, targets, region_codes(regions))

    def simulate(
        self, draws: Array, targets: Targets, noise: Array, rng: Generator, regions: Regions
    ) -> Array:
        require_room_to_simulate(len(draws), len(targets))
        picks, streams = self._picks(targets.points, targets.design), rng.spawn(len(draws))
        result = np.empty((len(draws), len(targets)))

        def draw(given: _Effects) -> None:
            mean, added = given.krige(picks, targets.design)
            sds = np.sqrt(noise * given.row[self.problem.noise])
            result[given.draws] = mean
            for d in given.draws:
                normal = streams[d].standard_normal
                given.posterior.correlate(effects := normal((1, picks.shape[1])))
                result[d] += picks @ (given.sds * effects[0]) + added @ normal(added.shape[1])
                result[d] += sds * normal(len(sds))

        self._for_each(draws, draw)
        return result

    def deviance(self, draws: Array) -> Array:
        result, n = np.empty(len(draws)), len(self._area)

        def evaluate(given: _Effects) -> None:
            noise, (residuals, errors) = given.row[self.problem.noise], self._errors(given, draws)
            constant = 2 * (given.posterior.log_root - self.states.prior_root)
            constant += n * np.log(2 * np.pi * noise)
            result[given.draws] = constant + np.vecdot(residuals, errors) / noise

        self._for_each(draws, evaluate)
        return result

    def leave_out(self, draws: Array, take: LeftOut) -> None:
        """With h a row's leverage, its error given the rest is its own error over 1 − h.

        A sum of zero would let the other areas give away the one that is left out. So the level of
        a large part is integrated out too. The coefficient takes up that level, exactly if the map
        has one part, and otherwise but for a shift that shrinks as the part grows.
        """
        graph = self.states.graph
        counts = np.bincount(graph.part[np.unique(self._area)], minlength=len(graph.counts))
        loose = (counts >= min(FEWEST_LOOSE, counts.sum())) & self._has_free_level
        problem, draws = self.problem, draws.copy()
        least = LEAST_NOISE * draws[:, problem.variances] @ np.max(problem.loadings**2, axis=1)
        draws[:, problem.noise] = draws[:, problem.noise].clip(least)

        def evaluate(given: _Effects) -> None:
            noise = given.row[self.problem.noise]
            kept = 1 - self._within(given, self._area, self.problem.loadings.T) / noise
            take(given.draws, self._errors(given, draws)[1] / kept, noise / kept)

        self._for_each(draws, evaluate, layout_of(problem, self.states, loose))

    def _moments(self, draws: Array, targets: Targets, region: Indices) -> Mixture:
        """Of regions' averages. One that lies within an area needs no solve of its own."""
        from scipy import sparse

        entries = 1 / np.bincount(region)[region], (region, np.arange(len(region)))
        averaging, own = sparse.csr_array(entries), areas_at(targets.points)
        picks = averaging @ self._picks(targets.points, targets.design)
        design, area = averaging @ targets.design, own[np.unique(region, return_index=True)[1]]
        loadings, wide = self.problem.loadings_of(design).T, np.unique(region[own != area[region]])
        parts = [wide[part] for part in slices(len(wide), VALUES_PER_CHUNK // picks.shape[1] + 1)]
        result = Mixture(*np.empty((2, len(draws), len(design))))

        def predict(given: _Effects) -> None:
            mean, added = given.krige(picks, design)
            variance = self._within(given, area, loadings)
            for part in parts:
                rows = np.ascontiguousarray(picks[part].toarray() * given.sds)
                given.posterior.solve(solved := rows.copy())
                variance[part] = np.vecdot(rows, solved)
            result.mean[given.draws] = mean
            result.variance[given.draws] = np.maximum(variance, 0) + np.vecdot(added, added)

        self._for_each(draws, predict)
        return result

    def _within(self, given: _Effects, area: Indices, loadings: Array) -> Array:
        """The variance of the effects in these areas, with these loadings."""
        scaled = loadings * np.sqrt(given.row[self.problem.variances])
        blocks = given.posterior.within_areas()[area]
        return np.asarray(np.einsum("ik,ikl,il->i", scaled, blocks, scaled))

    def _errors(self, given: _Effects, draws: Array) -> tuple[Array, Array]:
        """By draw: y − Xθ, and that less the effects' mean given it."""
        change = given.coefs - draws[np.ix_(given.draws, self.problem.coefs)]
        residuals = given.residuals + change @ self.problem.design.T
        effects = given.of_residuals + change @ given.of_design
        return residuals, residuals - (self._observed @ effects.T).T

    def _for_each(
        self, draws: Array, work: Callable[[_Effects], None], layout: AreaLayout | None = None
    ) -> None:
        problem, layout = self.problem, layout or self._layout
        groups, gathering = distinct_draws(problem, draws), self._observed.T

        def share(part: slice) -> None:
            marginal = self._marginal(problem.data, layout)
            for chosen in groups[part]:
                if not marginal.log_likelihood(row := draws[chosen[0]]) > -np.inf:
                    raise problem.not_factorised(row)
                sds = np.empty(layout.size)
                sds[self.states.places] = np.sqrt(row[problem.variances])
                trend = coefficients_given(problem, marginal, draws[chosen])
                pulls = gathering @ np.column_stack([problem.design, trend[1].T])
                means = np.ascontiguousarray(pulls.T * (sds / row[problem.noise]))
                marginal.posterior.solve(means)
                effects = np.split(means * sds, [len(problem.coefs)])
                work(_Effects(chosen, row, marginal.posterior, sds, *trend, *effects))

        in_threads(share, slices(len(groups), min(DRAWS_PER_TASK, len(groups) // 2)))

    def _picks(self, points: Array, design: Array) -> Sparse:
        """These rows of A, at sds of one."""
        from scipy import sparse

        places, loadings = self.states.places[areas_at(points)], self.problem.loadings_of(design).T
        arrays = loadings.ravel(), places.ravel(), places.shape[1] * np.arange(len(places) + 1)
        return sparse.csr_array(arrays, (len(places), self.states.places.size))

    def _marginal(self, data: Array, layout: AreaLayout) -> AreaMarginal:
        return AreaMarginal(data, self.problem.slots, layout, self.states.prior_root)

    @cached_property
    def _observed(self) -> Sparse:
        return self._picks(self.problem.points, self.problem.design)

    @cached_property
    def _layout(self) -> AreaLayout:
        return layout_of(self.problem, self.states)
