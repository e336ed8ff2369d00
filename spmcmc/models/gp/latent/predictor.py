"""Predictions and likelihoods from the kept fields. A draw's last column numbers its field.

Given a field, the processes at a target are kriged from it. ξ is the field's own at an observed
site, and new at any other.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from spmcmc.components.families import Family
from spmcmc.components.likelihood import read_sizes
from spmcmc.data.sites import distinct_sites
from spmcmc.data.tables import positive_column
from spmcmc.models.gp.blending import fewest_clusters, probe_of, snapped
from spmcmc.models.gp.groups import GroupedRows, groups_of
from spmcmc.models.gp.latent.defaults import separation
from spmcmc.models.gp.latent.field import FieldProblem
from spmcmc.models.gp.latent.problem import LatentProblem
from spmcmc.models.gp.new_fields import new_means
from spmcmc.models.gp.problem import CORRELATION
from spmcmc.models.gp.solver import Solver
from spmcmc.results.blending import Clustering, Clusters, settled
from spmcmc.results.linked import FamilyMixture, refuse_overflow
from spmcmc.results.predictor import Blend, Mixture, Predictor, Regions
from spmcmc.results.targets import (
    ObservedSites,
    Targets,
    require_room_for_likelihoods,
    require_room_to_simulate,
    targets_of,
    with_noise,
)
from spmcmc.runtime.checks import Array, Indices
from spmcmc.runtime.chunks import slices, targets_per_chunk

MEAN_FIELD = -1  # as a field's number: the average of them all


class LatentResponse(Predictor):
    """A model's own has no fields, and can only check tables. Each fit has one `given` its own."""

    family: Family
    has_normal_averages = False

    def __init__(
        self,
        problem: LatentProblem,
        solve: Callable[[FieldProblem], Solver],
        fine_column: str | None,
    ):
        self.problem, self.data, self.family = problem, problem.data, problem.family
        self._solve, self._fine_column, self._fields = (
            solve,
            fine_column,
            np.empty((0, 0), np.float32),
        )
        self.sized_by, self.size_column = self.family.sized_by, self.family.column
        self.for_scatter, self._sites = self.family.for_scatter, ObservedSites(problem.sites)

    def given(self, fields: NDArray[np.float32]) -> LatentResponse:
        if fields.shape[1:] != (self.problem.field_length,) or not np.isfinite(fields).all():
            raise ValueError("its fields do not suit its model")
        own = copy.copy(self)
        own._fields = fields
        vars(own).pop("_solver", None)
        return own

    @cached_property
    def _solver(self) -> Solver:
        assert self.problem.field
        return self._solve(self.problem.field.given(self._fields[:, : self.problem.n_nodes]))

    def own_columns(self, parts: Collection[str]) -> Sequence[str | None]:
        return [self._fine_column] * ("fine" in parts)

    def check(self, table: pd.DataFrame, kind: str, parts: Collection[str]) -> None:
        super().check(table, kind, parts)
        read_sizes(self.family, table, kind)
        if "fine" in parts:
            positive_column(table, self._fine_column, "fine_weights")
        for grouping in self.data.formula.groupings if "trend" in parts else ():
            grouping.codes(table)

    def doubts(self, draws: Array) -> list[str]:
        return (
            separation(self.problem.parameters, draws, self.family.link)
            if self.problem.is_binary
            else []
        )

    def blend(self, draws: Array) -> Blend:
        """Every kept field counts, since what they say of a site is often far from normal."""
        slots = self.problem.parameters.slots("variance", *CORRELATION)
        probe = probe_of(self.data, self.problem.components)

        def blend_of(clusters: Clusters) -> Blend:
            rows = snapped(draws, slots, clusters)
            return Blend(self, rows, rows)

        def at_probe(blend: Blend) -> Mixture:
            (own,) = self._smooth(blend.draws, probe)
            return own

        clustering = Clustering(draws, self.problem.parameters, slots)
        return settled(clustering, blend_of, at_probe, fewest_clusters(self.data, are_cheap=True))

    def marginals(self, draws: Array, table: pd.DataFrame, kind: str) -> Iterator[Mixture]:
        problem, targets, start = self.problem, targets_of(self.data, table), 0
        sizes, groups = read_sizes(self.family, table, kind), self._groups(table)
        weights, shapes = self._fine_weights(table), problem.shapes(draws)
        for chunk in self._smooth(draws, targets):
            rows = np.arange(start, start := start + chunk.mean.shape[1])
            if groups:
                groups.add_at(chunk, draws, rows)
            if problem.fine >= 0:
                fine, is_new = self._known_fine(draws, targets.points[rows])
                chunk.mean[...] += fine
                chunk.variance[...] += np.outer(draws[:, problem.fine], weights[rows] * is_new)
            refuse_overflow(self.family, kind, table.iloc[rows], chunk.mean, problem.linked.values)
            if kind == "latent":
                yield chunk
            elif kind == "response":
                yield self._responses(chunk, sizes[rows], shapes)
            else:
                yield FamilyMixture(
                    chunk.mean, chunk.variance, self.family, kind, sizes[rows], shapes
                )

    def coefficients(self, draws: Array, targets: Targets) -> Iterator[Mixture]:
        return self._smooth(draws, targets)

    def averages(self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions) -> Mixture:
        raise NotImplementedError  # they are not normal, so a fit simulates them

    def simulate(
        self, draws: Array, table: pd.DataFrame, kind: str, rng: Generator, regions: Regions
    ) -> Array:
        problem, targets = self.problem, targets_of(self.data, table)
        sizes, groups = read_sizes(self.family, table, kind), self._groups(table)
        weights = self._fine_weights(table)
        require_room_to_simulate(len(draws), len(table), copies=4)
        values = self._trend(draws, targets.design)
        if field := problem.field:
            own = field.rows(draws), field.targets(targets), np.zeros(len(table))
            values += self._solver.simulate(*own, rng, regions)
        if groups:
            values += groups.simulate(draws, rng)
        if problem.fine >= 0:
            fine, is_new = self._known_fine(draws, targets.points)
            site = distinct_sites(targets.points)[1]
            normals = rng.standard_normal((len(draws), site.max() + 1))[:, site]
            values += fine + normals * np.sqrt(np.outer(draws[:, problem.fine], weights * is_new))
        refuse_overflow(self.family, kind, table, values, problem.linked.values)
        if kind != "latent":
            values = self.family.mean(values, sizes)
        if kind == "response":
            values = self.family.draw(rng, values, sizes, problem.shapes(draws)[..., None])
        return np.asarray(values, float)

    def deviance(self, draws: Array) -> Array:
        """Given the field."""
        known = np.zeros(len(self.data.y))
        return np.array(
            [-2 * self._log_density(row, self._hidden(row), known).sum() for row in draws]
        )

    def left_out(self, draws: Array) -> tuple[Mixture, Array]:
        """A row that is alone at its site has the hidden value there integrated out."""
        problem = self.problem
        require_room_for_likelihoods(len(draws), len(self.data.y))
        means, spreads, logs = np.empty((3, len(draws), len(self.data.y)))
        is_alone = np.bincount(problem.site)[problem.site] == 1

        def take(chosen: Indices, errors: Array, variances: Array) -> None:
            for d, error in zip(chosen, errors, strict=True):
                own, variance = error[problem.node], variances[problem.node]
                if problem.fine >= 0:
                    own += self._field(draws[d])[problem.n_nodes + problem.site]
                    variance += draws[d, problem.fine] * problem.spreads[problem.site]
                means[d], spreads[d] = self._hidden(draws[d]) - own * is_alone, variance * is_alone
                logs[d] = self._log_density(draws[d], means[d], spreads[d])

        if problem.field:
            self._solver.leave_out(problem.field.rows(draws), take)
        else:
            zeros = np.broadcast_to(0.0, (len(draws), problem.n_nodes))
            take(np.arange(len(draws)), zeros, zeros[0])
        return self._responses(
            Mixture(means, spreads), problem.linked.sizes, problem.shapes(draws)
        ), logs

    def checking_draws(self) -> int:
        return 200

    def new_data_sets(self, draws: Array, rows: Indices, rng: Generator) -> Array:
        problem, sizes = self.problem, self.problem.linked.sizes[rows]
        if not self.predicts_anywhere:
            return self.replicates(draws, rows, rng)
        hidden = new_means(self.data, problem.components, problem.parameters, draws, rows, rng)
        if problem.fine >= 0:
            sites, site = np.unique(problem.site[rows], return_inverse=True)
            hidden += rng.normal(
                0, np.sqrt(np.outer(draws[:, problem.fine], problem.spreads[sites]))
            )[:, site]
        means, shapes = self.family.mean(hidden, sizes), problem.shapes(draws)[..., None]
        return np.asarray(self.family.draw(rng, means, sizes, shapes), float)

    def _responses(self, hidden: Mixture, sizes: Array, shapes: Array) -> Mixture:
        if self.family.name == "gaussian":  # censored data
            return with_noise(hidden, np.outer(shapes, sizes))
        return FamilyMixture(hidden.mean, hidden.variance, self.family, "response", sizes, shapes)

    def _log_density(self, draw: Array, mean: Array, variance: Array) -> Array:
        shape, sizes = self.problem.shapes(draw[None])[..., 0], self.problem.linked.sizes
        return self.family.log_density(self.data.y, sizes, shape, mean, variance)

    def _field(self, draw: Array) -> Array:
        if draw[-1] == MEAN_FIELD:
            return np.asarray(self._fields.mean(axis=0, dtype=float))
        return np.asarray(self._fields[int(draw[-1])], float)

    def _hidden(self, draw: Array) -> Array:
        """At the observations."""
        problem, field = self.problem, self._field(draw)
        hidden = self._trend(draw[None], self.data.design)[0] + field[problem.node]
        if groups := self._observed_groups:
            hidden += groups.seen @ draw[problem.parameters.slots("group_effect")]
        return np.asarray(
            hidden + (field[problem.n_nodes + problem.site] if problem.fine >= 0 else 0)
        )

    def _trend(self, draws: Array, design: Array) -> Array:
        return draws[:, self.problem.parameters.slots("coef")] @ design.T

    def _smooth(self, draws: Array, targets: Targets) -> Iterator[Mixture]:
        """The trend and the processes."""
        if field := self.problem.field:
            chunks = self._solver.marginals(field.rows(draws), field.targets(targets))
        else:
            parts = slices(len(targets), targets_per_chunk(len(draws)))
            chunks = (Mixture(*np.zeros((2, len(draws), len(targets[p])))) for p in parts)
        start = 0
        for chunk in chunks:
            rows = slice(start, start := start + chunk.mean.shape[1])
            chunk.mean[...] += self._trend(draws, targets.design[rows])
            yield chunk

    def _known_fine(self, draws: Array, points: Array) -> tuple[Array, NDArray[np.bool_]]:
        """ξ at the points that were observed and zero at the rest, and which those are."""
        sites, numbers = self._sites.find(points), draws[:, -1].astype(np.intp)
        fine = self._fields[np.ix_(numbers, self.problem.n_nodes + sites)].astype(float)
        return fine * (sites >= 0), sites < 0

    def _fine_weights(self, table: pd.DataFrame) -> Array:
        return positive_column(table, self._fine_column, "fine_weights")

    def _groups(self, table: pd.DataFrame) -> GroupedRows | None:
        return groups_of(self.data, self.problem.parameters, table)

    @cached_property
    def _observed_groups(self) -> GroupedRows | None:
        return self._groups(self.data.rows)
