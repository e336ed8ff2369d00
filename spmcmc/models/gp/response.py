"""A Gaussian response: the process plus independent noise."""

import copy
from collections.abc import Callable, Collection, Iterator
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from spmcmc.data.model_data import ModelData
from spmcmc.data.tables import positive_column
from spmcmc.models.gp.adequacy import too_few_neighbors
from spmcmc.models.gp.areal.solver import AreaSolver
from spmcmc.models.gp.blending import SMALL, fewest_clusters, normal_blend, probe_of
from spmcmc.models.gp.dense import DenseSolver
from spmcmc.models.gp.groups import GroupedRows, groups_of
from spmcmc.models.gp.new_fields import new_means
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.solver import Solver, leave_one_out
from spmcmc.models.gp.vecchia import Vecchia
from spmcmc.results.blending import Clustering, settled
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
    Targets,
    noise_weights,
    require_room_for_likelihoods,
    targets_of,
    with_noise,
)
from spmcmc.runtime.checks import Array, Indices, Sparse


class GaussianResponse(Predictor):
    """The process integrates out, so the solver alone gives the likelihood."""

    def __init__(
        self, data: ModelData, problem: GPProblem, solve: Callable[[], Solver], weights: str | None
    ):
        self.data, self.problem, self._solve, self.size_column = data, problem, solve, weights

    @cached_property
    def solver(self) -> Solver:
        """Made when it is first needed, since choosing neighbours takes a while."""
        return self._solve()

    def check(self, table: pd.DataFrame, kind: str, parts: Collection[str]) -> None:
        super().check(table, kind, parts)
        noise_weights(table, self.size_column, kind)
        for grouping in self.data.formula.groupings if "trend" in parts else ():
            grouping.codes(table)

    def doubts(self, draws: Array) -> list[str]:
        if not isinstance(self.solver, Vecchia):
            return []
        return list(filter(None, [too_few_neighbors(self.solver, draws)]))

    def blend(self, draws: Array) -> Blend:
        """The exact solvers integrate the coefficients out, unless there are groups."""
        parameters, probe = self.problem.parameters, probe_of(self.data, self.problem.components)
        linear = parameters.slots("coef", "group_effect")
        slots = np.setdiff1d(np.arange(len(parameters)), linear)
        is_given = self.problem.has_shifts or not isinstance(self.solver, DenseSolver | AreaSolver)
        linear = linear[[is_given and not parameters[slot].fixed for slot in linear]]
        noises = parameters.slots("noise_variance", "group_variance")

        def at_probe(blend: Blend) -> Mixture:
            """Without noise, with it, and then in each new group too."""
            (own,) = self.solver.marginals(blend.draws, probe)
            added = np.cumsum(blend.draws[:, noises].T, axis=0)[:, :, None]
            variances = [own.variance, *(own.variance + added)]
            return blend.merged(Mixture(np.tile(own.mean, len(variances)), np.hstack(variances)))

        rough = copy.copy(self)
        if isinstance(self.solver, DenseSolver):
            rough.solver = solver = copy.copy(self.solver)
            solver.may_round = True
        of_groups = parameters.slots("group_variance")
        blend_of = partial(normal_blend, rough, draws, slots, linear, of_groups)
        fewest = fewest_clusters(self.data, are_cheap=not is_given)
        whole = Blend(self, thinned(draws, MOST_CHEAP_DRAWS)) if len(self.data.y) <= SMALL else None
        clustering = Clustering(draws, parameters, slots)
        return settled(clustering, blend_of, at_probe, fewest, not is_given, whole)

    def marginals(self, draws: Array, table: pd.DataFrame, kind: str) -> Iterator[Mixture]:
        weights, groups, start = (
            noise_weights(table, self.size_column, kind),
            self._groups(table),
            0,
        )
        for chunk in self.solver.marginals(draws, targets_of(self.data, table)):
            rows = np.arange(start, start := start + chunk.mean.shape[1])
            if groups:
                groups.add_at(chunk, draws, rows)
            yield with_noise(chunk, self._noise(draws) * weights[rows])

    def coefficients(self, draws: Array, targets: Targets) -> Iterator[Mixture]:
        return self.solver.marginals(draws, targets)

    def averages(self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions) -> Mixture:
        weights, groups = noise_weights(table, self.size_column, kind), self._groups(table)
        averaging = _averaging(region_codes(regions), np.arange(len(table)), len(table))
        mean = self.solver.averages(draws, targets_of(self.data, table), regions)
        if groups:
            groups.add_to(mean, draws, averaging)
        return with_noise(mean, self._noise(draws) * (averaging.power(2) @ weights))

    def simulate(
        self, draws: Array, table: pd.DataFrame, kind: str, rng: Generator, regions: Regions
    ) -> Array:
        weights, groups = noise_weights(table, self.size_column, kind), self._groups(table)
        values = self.solver.simulate(draws, targets_of(self.data, table), weights, rng, regions)
        return values + groups.simulate(draws, rng) if groups else values

    def deviance(self, draws: Array) -> Array:
        return self.solver.deviance(draws) + self._log_weights().sum()

    def pointwise_log_likelihood(self, draws: Array) -> Array:
        result = leave_one_out(self.solver, draws)
        result -= self._log_weights() / 2
        return result

    def left_out(self, draws: Array) -> tuple[Mixture, Array]:
        require_room_for_likelihoods(2 * len(draws), len(self.data.y))
        errors, variances = np.empty((2, len(draws), len(self.data.y)))
        weights = np.exp(self._log_weights())

        def take(rows: Indices, own: Array, spreads: Array) -> None:
            errors[rows], variances[rows] = own * weights**0.5, spreads * weights

        if isinstance(self.solver, DenseSolver):
            self.solver.leave_out(draws, take, given_coefs=False)
        else:
            self.solver.leave_out(draws, take)
        return normal_left_out(self.data.y, errors, variances)

    def checking_draws(self) -> int:
        """With all else integrated out, a few values of the covariance's parameters are enough."""
        is_small = len(self.data.y) <= SMALL
        if isinstance(self.solver, DenseSolver) and not self.problem.has_shifts:
            return 24 if is_small else 8
        return 200 if is_small else 50

    def new_data_sets(self, draws: Array, rows: Indices, rng: Generator) -> Array:
        problem = self.problem
        if not self.predicts_anywhere:
            return self.replicates(draws, rows, rng)
        means = new_means(self.data, problem.components, problem.parameters, draws, rows, rng)
        return rng.normal(means, np.sqrt(self._noise(draws) * np.exp(self._log_weights()[rows])))

    def _log_weights(self) -> Array:
        return np.log(positive_column(self.data.rows, self.size_column, "weights"))

    def _groups(self, table: pd.DataFrame) -> GroupedRows | None:
        return groups_of(self.data, self.problem.parameters, table)

    def _noise(self, draws: Array) -> Array:
        return draws[:, [self.problem.noise]]


def _averaging(region: Indices, rows: Indices, count: int) -> Sparse:
    """The matrix that averages these of `count` rows over their regions."""
    from scipy import sparse

    entries = 1 / np.bincount(region)[region], (region, rows)
    return sparse.csr_array(entries, shape=(region.max() + 1, count))
