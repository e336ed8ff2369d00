"""Model-averaged prediction: kriging from each whole draw's responses and selected sites."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from spmcmc.components.parameters import Parameter, Parameters
from spmcmc.data.model_data import ModelData
from spmcmc.data.tables import positions_by_code
from spmcmc.models.gp.component import Component
from spmcmc.models.gp.conditioning import Conditioned
from spmcmc.models.gp.dense import DenseSolver
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.selection.problem import SelectionProblem
from spmcmc.results.predictor import Mixture, Predictor, Regions, normal_left_out, region_codes
from spmcmc.results.targets import (
    Targets,
    require_room_to_average,
    require_room_to_simulate,
    targets_of,
)
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.checks import Array, Indices, T, rows
from spmcmc.runtime.chunks import VALUES_PER_CHUNK, slices
from spmcmc.runtime.threads import in_threads


def _exact(problem: SelectionProblem, draw: Array, responses: Indices) -> tuple[DenseSolver, Array]:
    """The GP of one batch's draw on these and the selected sites, and its row of parameters."""
    q, rows = problem.design.shape[1], np.append(responses, problem.selected(draw))
    # The process multiplies a column of ones, which has no coefficient of its own.
    named = [*zip((p.name for p in problem.sampled), draw, strict=False), ("coef", 0.0)]
    parameters = Parameters(Parameter(name, "", value, value, term="") for name, value in named)
    component = Component("", q, range(problem.points.shape[1]), problem.cov)
    # The kernel wants more rows than columns. A row of zeros is pure noise, and sways no other.
    arrays = _with_ones(problem.design[rows]), problem.y[rows], problem.points[rows]
    blanks = max(q + 2 - len(rows), 0)
    design, y, points = (np.concatenate([a, np.zeros((blanks, *a.shape[1:]))]) for a in arrays)
    solver = DenseSolver(GPProblem(design, y, points, [component], parameters))
    return solver, np.array([[parameter.prior for parameter in parameters]])


def _with_ones(design: Array) -> Array:
    return np.column_stack([design, np.ones(len(design))])


def _nearest_batch(problem: SelectionProblem, points: Array) -> tuple[Array, Indices]:
    """The distance to the nearest of the model's targets, and that one's batch."""
    from scipy.spatial import KDTree

    own = [batch.targets for batch in problem.batches]
    distance, nearest = KDTree(np.vstack(own)).query(points)
    return distance, np.repeat(np.arange(len(own)), list(map(len, own)))[nearest]


def _by_batch(
    problem: SelectionProblem, targets: Targets
) -> Iterator[tuple[int, Indices, Targets]]:
    batch = _nearest_batch(problem, targets.points)[1]
    for b in np.unique(batch):
        rows = np.flatnonzero(batch == b)
        yield int(b), rows, Targets(targets.points[rows], _with_ones(targets.design[rows]))


def _in_batch(
    problem: SelectionProblem, draws: Array, b: int, work: Callable[..., T], *arguments: Any
) -> list[T]:
    """`work` takes each draw's solver, its row of parameters, and then the `arguments`."""
    responses = problem.batches[b].responses
    return in_threads(lambda draw: work(*_exact(problem, draw, responses), *arguments), draws[:, b])


def _marginals(exact: DenseSolver, row: Array, targets: Targets) -> Array:
    return np.hstack([np.vstack([one.mean, one.variance]) for one in exact.marginals(row, targets)])


class SelectionPredictor(Predictor):
    """Its draws are the whole ones that a `SelectionFit` keeps."""

    def __init__(self, data: ModelData, problem: SelectionProblem, targets: pd.DataFrame | None):
        self.data, self.problem, self._own = data, problem, targets
        self.predicts_anywhere = bool(problem.batches) and problem.n_responses == len(data.y)

    def default_table(self) -> pd.DataFrame:
        return self.data.table if self._own is None else self._own

    def scored_rows(self) -> Indices:
        return np.concatenate([batch.responses for batch in self.problem.batches])

    def replicates(self, draws: Array, rows: Indices, rng: np.random.Generator) -> Array:
        targets = Targets(self.data.points[rows], self.data.design[rows])  # these are no strangers
        return self._simulate(draws, targets, True, rng, [np.arange(len(rows))])

    def simulate(
        self, draws: Array, table: pd.DataFrame, kind: str, rng: Generator, regions: Regions
    ) -> Array:
        return self._simulate(draws, self._targets(table), kind == "response", rng, regions)

    def _targets(self, table: pd.DataFrame) -> Targets:
        targets = targets_of(self.data, table)
        strangers = _nearest_batch(self.problem, targets.points)[0] > 0
        if strangers.any() and self.problem.n_responses < len(self.data.y):
            warn(
                f"The sites of {rows(table.index, strangers)} are not among the model's targets, "
                "so the observations nearest to them may go unused. Add them to targets=."
            )
        return targets

    def _noise(self, draws: Array, batch: int, kind: str) -> Array:
        noise = self.problem.parameters.slots("noise_variance")
        return (kind == "response") * draws[:, batch, noise]

    def marginals(self, draws: Array, table: pd.DataFrame, kind: str) -> Iterator[Mixture]:
        targets = self._targets(table)
        for part in slices(len(targets), max(2 * VALUES_PER_CHUNK // len(draws), 256)):
            chunk = targets[part]
            result = np.empty((2, len(draws), len(chunk)))
            for b, members, own in _by_batch(self.problem, chunk):
                result[:, :, members] = np.stack(
                    _in_batch(self.problem, draws, b, _marginals, own), 1
                )
                result[1][:, members] += self._noise(draws, b, kind)
            yield Mixture(*result)

    def averages(self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions) -> Mixture:
        """The parts of a region that lie in different batches are taken as independent."""
        require_room_to_average(regions, 6 * len(draws))
        region, result = region_codes(regions), np.zeros((2, len(draws), len(regions)))
        for b, members, own in _by_batch(self.problem, self._targets(table)):
            present, codes = np.unique(region[members], return_inverse=True)
            counts, parts = np.bincount(codes), positions_by_code(codes)
            share = counts / np.bincount(region)[present]
            each = _in_batch(self.problem, draws, b, DenseSolver.averages, own, parts)
            mean, variance = np.hstack([(one.mean, one.variance) for one in each])
            result[0][:, present] += share * mean
            result[1][:, present] += share**2 * (variance + self._noise(draws, b, kind) / counts)
        return Mixture(*result)

    def _simulate(
        self, draws: Array, targets: Targets, noise: bool, rng: Generator, regions: Regions
    ) -> Array:
        """Joint within each batch and region."""
        require_room_to_simulate(len(draws), len(targets), copies=2)
        region, result = region_codes(regions), np.empty((len(draws), len(targets)))
        flat = draws.reshape(len(draws), -1)
        _, first, copy_of = np.unique(flat, axis=0, return_index=True, return_inverse=True)
        copies = positions_by_code(copy_of.ravel())

        def fill(b: int, members: Indices, own: Targets, seeds: list[int], i: int) -> None:
            parts = positions_by_code(np.unique(region[members], return_inverse=True)[1])
            exact, row = _exact(self.problem, draws[first[i], b], self.problem.batches[b].responses)
            repeated, own_rng = np.repeat(row, len(copies[i]), 0), np.random.default_rng(seeds[i])
            result[np.ix_(copies[i], members)] = exact.simulate(
                repeated, own, np.full(len(own), float(noise)), own_rng, parts
            )

        for batch in _by_batch(self.problem, targets):
            seeds = rng.integers(2**63, size=len(first)).tolist()
            in_threads(functools.partial(fill, *batch, seeds), range(len(first)))
        return result

    def deviance(self, draws: Array) -> Array:
        """−2 log p(y* | Z, parameters), summed over the batches."""

        def of_sites(exact: DenseSolver, row: Array) -> float:
            blanks = np.count_nonzero(exact.problem.design[:, -1] == 0)
            noise = row[0, exact.problem.noise]
            return float(exact.deviance(row)[0] - blanks * np.log(2 * np.pi * noise))

        def one(whole: Array) -> float:
            total = 0.0
            for batch, draw in zip(self.problem.batches, whole, strict=True):
                total += of_sites(*_exact(self.problem, draw, batch.responses))
                if len(self.problem.selected(draw)):
                    total -= of_sites(*_exact(self.problem, draw, batch.responses[:0]))
            return total

        return np.array(in_threads(one, draws))

    def left_out(self, draws: Array) -> tuple[Mixture, Array]:
        """Each batch's each response, given its others and those selected."""

        def of_draw(exact: DenseSolver, row: Array, count: int) -> Array:
            found: list[Array] = []
            exact.leave_out(row, lambda _, errors, spreads: found.extend([errors[0], spreads]))
            return np.array(found)[:, :count]

        parts = [
            np.stack(_in_batch(self.problem, draws, b, of_draw, len(batch.responses)), axis=1)
            for b, batch in enumerate(self.problem.batches)
        ]
        return normal_left_out(self.data.y[self.scored_rows()], *np.concatenate(parts, axis=2))

    def first_tier_errors(self, draws: Array) -> Array:
        """Each tier-1 response less its model-averaged prediction from the others."""

        def errors(given: Conditioned) -> Array:
            root = given.factor.inverse_root()
            return np.asarray(given.residuals[0] @ root / np.vecdot(root.T, root.T))

        def of_draw(exact: DenseSolver, row: Array, first: Indices) -> Array:
            return exact.for_each_distinct(row, errors)[0][first]

        firsts = enumerate(np.flatnonzero(batch.tiers == 1) for batch in self.problem.batches)
        return np.hstack([_in_batch(self.problem, draws, b, of_draw, f) for b, f in firsts]).mean(0)
