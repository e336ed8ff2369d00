"""Prediction and likelihoods given the field.

A target is then normal, with mean xᵀξ + wᵀz and variance σ²(1 − rᵀQ r), and τ² more for a response.
Each deviation of the field is used with both signs, so that it adds no Monte Carlo error to a mean.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.random import Generator

from spmcmc.data.model_data import ModelData
from spmcmc.data.sites import distinct_sites
from spmcmc.models.lattice.fields import Use, for_each_field
from spmcmc.models.lattice.grid import GridLayout
from spmcmc.models.lattice.problem import LatticeProblem, plane_of
from spmcmc.results.predictor import Mixture, Predictor, Regions, normal_left_out, region_codes
from spmcmc.results.targets import Targets, require_room_to_average, require_room_to_simulate
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.checks import Array, Mask, rows
from spmcmc.runtime.chunks import VALUES_PER_CHUNK, slices

VALUES_PER_PASS = 6 * VALUES_PER_CHUNK  # draws × targets; each pass draws the same fields again


class LatticePredictor(Predictor):
    def __init__(self, data: ModelData, problem: LatticeProblem):
        self.data, self.problem = data, problem

    def covers(self, table: pd.DataFrame) -> Mask:
        return ~self.problem.grid.beyond(plane_of(self.data, table))

    def marginals(self, draws: Array, table: pd.DataFrame, kind: str) -> Iterator[Mixture]:
        targets, noise = self._targets(table), self._noise(draws, kind)
        for own in slices(len(targets), max(VALUES_PER_PASS // len(draws), 256)):
            yield from self._pass(draws, targets[own], noise)

    def _pass(self, draws: Array, targets: Targets, noise: Array) -> Iterator[Mixture]:
        parts = np.empty((3, len(draws), len(targets)))

        def keep(i: int, mean: Array, deviation: Array, fine: Array) -> None:
            parts[:, i] = mean, deviation, fine + noise[i]

        self._at_targets(draws, targets, keep)
        for own in slices(len(targets), VALUES_PER_CHUNK // (2 * len(draws))):
            yield _both_signs(*parts[:, :, own])

    def averages(self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions) -> Mixture:
        targets, noise = self._targets(table), self._noise(draws, kind)
        require_room_to_average(regions, 7 * len(draws))
        region = region_codes(regions)
        counts, parts = np.bincount(region), np.empty((3, len(draws), len(regions)))
        site = distinct_sites(np.column_stack([targets.points, region]))[1]
        sharing = np.bincount(site)[site]  # rows at one site share their fine-scale term

        def keep(i: int, mean: Array, deviation: Array, fine: Array) -> None:
            variance = (sharing * fine + noise[i]) / counts[region]
            parts[:, i] = [np.bincount(region, v) / counts for v in (mean, deviation, variance)]

        self._at_targets(draws, targets, keep)
        return _both_signs(*parts)

    def simulate(
        self, draws: Array, table: pd.DataFrame, kind: str, rng: Generator, regions: Regions
    ) -> Array:
        targets = self._targets(table)
        require_room_to_simulate(len(draws), len(targets))
        sites, site = distinct_sites(targets.points)
        result = np.empty((len(draws), len(site)))
        seed, *seeds = rng.integers(2**63, size=len(draws) + 1).tolist()

        def keep(i: int, mean: Array, deviation: Array, fine: Array) -> None:
            normal = np.random.default_rng(seeds[i]).standard_normal
            result[i] = mean + deviation + np.sqrt(fine) * normal(len(sites))[site]
            if kind == "response":
                result[i] += math.sqrt(draws[i, self.problem.noise]) * normal(len(site))

        self._at_targets(draws, targets, keep, seed)
        return result

    def deviance(self, draws: Array, at_mean: bool = False) -> Array:
        """−2 log p(y | z, parameters): averaged over each draw's field, or else at its mean."""
        problem, result = self.problem, np.empty(len(draws))

        def keep(i: int, mean: Array, deviation: Array, fine: Array) -> None:
            error, variance = problem.residuals(draws[i]) - mean, draws[i, problem.noise] + fine
            result[i] = np.sum(np.log(2 * np.pi * variance) + error**2 / variance)
            result[i] += 0 if at_mean else np.sum(deviation**2 / variance)

        for_each_field(problem, draws, problem.layout, keep)
        return result

    def left_out(self, draws: Array) -> tuple[Mixture, Array]:
        problem, (errors, variances) = self.problem, np.empty((2, len(draws), len(self.data.y)))

        def keep(i: int, mean: Array, deviation: Array, fine: Array) -> None:
            variances[i, problem.order] = draws[i, problem.noise] + fine
            errors[i, problem.order] = problem.residuals(draws[i]) - mean - deviation

        for_each_field(problem, draws, problem.layout, keep)
        return normal_left_out(self.data.y, errors, variances)

    def _targets(self, table: pd.DataFrame) -> Targets:
        targets = Targets(plane_of(self.data, table), self.data.formula.design(table))
        if (beyond := self.problem.grid.beyond(targets.points)).any():
            warn(
                f"The lattice does not reach {rows(table.index, beyond)}. Predictions there fall "
                "back to the trend, and their intervals are too narrow. Extend it with margin=."
            )
        return targets

    def _noise(self, draws: Array, kind: str) -> Array:
        return (kind == "response") * draws[:, self.problem.noise]

    def _at_targets(self, draws: Array, targets: Targets, use: Use, seed: int = 0) -> None:
        def with_trend(i: int, mean: Array, deviation: Array, fine: Array) -> None:
            use(i, mean + targets.design @ draws[i, self.problem.coefs], deviation, fine)

        layout = GridLayout(self.problem.grid, targets.points, self.problem.is_full)
        for_each_field(self.problem, draws, layout, with_trend, seed)


def _both_signs(mean: Array, deviation: Array, variance: Array) -> Mixture:
    return Mixture(np.vstack([mean + deviation, mean - deviation]), np.vstack([variance] * 2))
