"""Prediction. Every quantity is t μ(s) + S(s)ᵀ Σ aₑ effectₑ, perhaps with noise.

Given the effects, μ(s) is normal about the site's weighted mean response less its weighted mean
effect, with variance σε² / W(s). For a contrast t is zero, and the baseline plays no part.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from spmcmc.basis import Bisquare
from spmcmc.components.basis.base import columns_of, matrix_of, parts_of
from spmcmc.components.covariances import Known
from spmcmc.components.parameters import Parameters
from spmcmc.data.slips.search import DataWarning
from spmcmc.models.anova.layout import level_codes
from spmcmc.models.anova.problem import AnovaProblem
from spmcmc.results.new_rows import require_needs
from spmcmc.results.predictor import (
    MOST_CHEAP_DRAWS,
    Blend,
    Mixture,
    Predictor,
    Regions,
    normal_left_out,
    region_codes,
    thinned,
)
from spmcmc.results.targets import (
    noise_weights,
    require_room_for_likelihoods,
    require_room_to_average,
    require_room_to_simulate,
)
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.checks import Array, Indices, Sparse, listed, row_error, rows
from spmcmc.runtime.chunks import VALUES_PER_CHUNK, slices

MOST_EXACT = 3000  # coefficients of effects; beyond that, draws are much the quicker


@dataclass(frozen=True)
class AnovaTargets:
    matrix: Sparse  # S, with a row for each target
    site: Indices  # among the observed ones; unused if `total` is zero
    total: float  # t
    weights: Array  # each distinct a
    choice: Indices  # each target's row of those
    noise: Array  # v, or zero to leave the noise out


class AnovaPredictor(Predictor):
    predicts_anywhere, for_direction = False, ""
    for_detail = (
        "The basis may be too coarse, or the fields' noise may be correlated, which makes the "
        "intervals too narrow. Try more resolutions, as in basis=sp.basis.Constant() + "
        "sp.basis.Bisquare(4)."
    )

    def __init__(self, problem: AnovaProblem, parameters: Parameters, on_K: Sequence[Known]):
        self.data, self.problem, self.size_column = problem.layout.data, problem, problem.weights
        self._parameters, self._on_K = parameters, on_K
        self._noise = parameters.slots("noise_variance")

    def check(self, table: pd.DataFrame, kind: str, parts: Collection[str]) -> None:
        self._row_targets(table, kind)

    def blend(self, draws: Array) -> Blend:
        return Blend(self, thinned(draws, MOST_CHEAP_DRAWS), draws)

    def marginals(self, draws: Array, table: pd.DataFrame, kind: str) -> Iterator[Mixture]:
        return self.forecaster(draws).marginals(self._row_targets(table, kind))

    def averages(self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions) -> Mixture:
        return self.forecaster(draws).averages(self._row_targets(table, kind), regions)

    def simulate(
        self, draws: Array, table: pd.DataFrame, kind: str, rng: Generator, regions: Regions
    ) -> Array:
        return self.forecaster(draws, exact=False).simulate(self._row_targets(table, kind), rng)

    def deviance(self, draws: Array) -> Array:
        problem, count = self.problem, len(draws)
        u = problem.contrasts.of_cells.T @ problem.in_cells @ self.effects(draws)
        u = np.column_stack([u.reshape(count, -1), np.full(count, -1.0)])
        return problem.deviance(np.vecdot(u @ problem.gram, u), draws[:, self._noise].ravel())

    def pointwise_log_likelihood(self, draws: Array) -> Array:
        return np.nan_to_num(self.left_out(draws)[1], copy=False)

    def checking_draws(self) -> int:
        return 300

    def left_out(self, draws: Array) -> tuple[Mixture, Array]:
        y, site, v = self.data.y, self.problem.layout.site, self.problem.variances
        require_room_for_likelihoods(len(draws), len(y))
        # Leaving a row out divides its residual, and its variance, by the others' share of W. A
        # row that is alone at its site could have been anything, and counts for nothing.
        has_others = np.bincount(site)[site] > 1
        others = np.where(has_others, 1 - 1 / v / self.problem.precisions[site], 1)
        errors, targets = np.empty((len(draws), len(y))), self._row_targets(self.data.rows, "mean")
        for own, means in self.forecaster(draws, exact=False).means(targets):
            errors[:, own] = (y[own] - means) / others[own]
        errors[:, ~has_others] = np.nan
        return normal_left_out(y, errors, draws[:, self._noise] * v / others)

    def effects(self, draws: Array) -> Array:
        """By draw, centred effect and basis function. They are most of a row, so this is a view."""
        first, last = self._parameters.slots("effect")[[0, -1]]
        return draws[:, first : last + 1].reshape(len(draws), -1, len(self.problem.basis))

    def forecaster(self, draws: Array, exact: bool = True) -> AnovaForecaster:
        """From the exact posterior, if that is wanted and known, and otherwise from the draws."""
        if exact and self._exact is not None:
            return AnovaForecaster(self.problem, self._exact, draws[:1, self._noise])
        return AnovaForecaster(self.problem, self.effects(draws), draws[:, self._noise])

    def targets(
        self, table: pd.DataFrame, total: float, weights: Array, choice: Any = 0, noise: Any = 0.0
    ) -> AnovaTargets:
        site = self.problem.layout.sites.find(self.data.system.points(table))
        if total and (site < 0).any():
            raise row_error(
                site < 0,
                f"No cell has a response at the site of {rows(table.index, site < 0)}, so the "
                "baseline there is unknown. Drop those rows; only contrasts reach new sites.",
            )
        matrix = self.problem.matrix[site] if (site >= 0).all() else self._new_matrix(table)
        choice, noise = (np.broadcast_to(values, len(table)) for values in (choice, noise))
        return AnovaTargets(matrix, site, total, np.atleast_2d(weights), choice, noise)

    def _new_matrix(self, table: pd.DataFrame) -> Sparse:
        basis, sites = self.problem.basis, self.data.sites(table)
        require_needs(self, table, "latent", (), columns_of(basis))
        matrix = matrix_of(basis, sites)
        local = [part for part in parts_of(basis) if isinstance(part, Bisquare)]
        if local and not np.all(sum(matrix_of(part, sites).sum(axis=1) for part in local)):
            warn(
                "Some sites lie beyond every bisquare, so their sd is too small. Are "
                f"{listed(self.data.system.names)} in the data's own order and units?",
                DataWarning,
            )
        return matrix

    def _row_targets(self, table: pd.DataFrame, kind: str) -> AnovaTargets:
        """Each row's own cell, at its own site."""
        cells, choice = np.unique(level_codes(self.data, table), axis=0, return_inverse=True)
        noise = noise_weights(table, self.problem.weights, kind)
        return self.targets(
            table, 1.0, self.problem.design.indicators(cells), choice.ravel(), noise
        )

    @cached_property
    def _exact(self) -> Array | None:
        """With every K and σε² fixed: the effects' mean, and then a root of their covariance."""
        noise = self._parameters.one("noise_variance").prior
        are_known = all(type(K) is Known for K in self._on_K)
        if not (isinstance(noise, float) and are_known) or len(self._parameters) > MOST_EXACT:
            return None
        known = [covariance.setting for covariance in self._on_K]
        return self.problem.contrasts.posterior(self.problem.gram / noise, known)


@dataclass(frozen=True)
class AnovaForecaster:
    """The effects and σε² of each draw, or else the exact posterior and its single σε²."""

    problem: AnovaProblem
    effects: Array
    noise: Array

    def marginals(self, targets: AnovaTargets) -> Iterator[Mixture]:
        spreads = self._baseline_spreads(targets) + targets.noise
        for own, values in self.means(targets):
            yield self._mixture(values, spreads[own])

    def averages(self, targets: AnovaTargets, regions: Regions) -> Mixture:
        from scipy import sparse

        require_room_to_average(regions, 3 * len(self.effects))
        region = region_codes(regions)
        share = 1 / np.bincount(region)[region]
        averaging = sparse.csc_array((share, (region, np.arange(len(share)))))
        values: Any = sum(averaging[:, own] @ part.T for own, part in self.means(targets))
        spreads = averaging @ (share * targets.noise)
        if targets.total:  # the rows at one site share its baseline
            roots = share * np.sqrt(self._baseline_spreads(targets))
            spreads += sparse.csr_array((roots, (region, targets.site))).power(2).sum(axis=1)
        return self._mixture(values.T, spreads)

    def simulate(self, targets: AnovaTargets, rng: Generator) -> Array:
        shape = len(self.noise), len(targets.site)
        require_room_to_simulate(*shape, copies=3)
        distinct, site = np.unique(targets.site, return_inverse=True)
        result = rng.normal(size=(shape[0], len(distinct)))[:, site]
        result *= np.sqrt(self._baseline_spreads(targets))
        for own, values in self.means(targets):
            errors = result[:, own] + np.sqrt(targets.noise[own]) * rng.normal(size=values.shape)
            result[:, own] = values + np.sqrt(self.noise) * errors
        return result

    def means(self, targets: AnovaTargets) -> Iterator[tuple[slice, Array]]:
        """Given each draw (axis 0), for a chunk of the targets at a time."""
        (count, effects, r), in_cells = self.effects.shape, self.problem.in_cells
        step = max(VALUES_PER_CHUNK // max(count, r * (effects if targets.total else 1)), 64)
        # However many effects there are, a few combinations of them are all that the targets need.
        needed = np.vstack([targets.weights, in_cells]) if targets.total else targets.weights
        _, sizes, axes = np.linalg.svd(needed, full_matrices=False)
        axes = axes[sizes >= 1e-12 * sizes[0]]
        combined = (axes @ self.effects).reshape(count, -1)
        for own in slices(len(targets.site), step):
            weights, site = targets.weights[targets.choice[own]], targets.site[own]
            if targets.total:
                weights = weights - targets.total * (self.problem.shares[site] @ in_cells)
            loadings = (weights @ axes.T)[:, :, None] * targets.matrix[own].toarray()[:, None]
            values = combined @ loadings.reshape(len(site), -1).T
            if targets.total:
                values[: len(self.noise)] += targets.total * self.problem.means[site]
            yield own, values

    def _baseline_spreads(self, targets: AnovaTargets) -> Array:
        return targets.total**2 / self.problem.precisions[targets.site]

    def _mixture(self, values: Array, spreads: Array) -> Mixture:
        if len(self.effects) > len(self.noise):  # a mean, and then a root of the covariance
            return Mixture(values[:1], self.noise * spreads + (values[1:] ** 2).sum(axis=0))
        return Mixture(values, self.noise * spreads)
