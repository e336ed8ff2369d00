"""Gaussian data: the choice of solver and of sampler."""

from collections.abc import Sequence
from typing import Any

from spmcmc._kernels.gp.gibbs import SCHEMES as GIBBS_SCHEMES
from spmcmc.data.model_data import ModelData
from spmcmc.data.tables import positive_column
from spmcmc.inference.chain import Chain, Generators, Options
from spmcmc.inference.metropolis import MetropolisChain, Tuning, usual_tuning
from spmcmc.models.gp.areal.solver import AreaSolver
from spmcmc.models.gp.areal.states import has_free_level, states_of
from spmcmc.models.gp.component import Component
from spmcmc.models.gp.dense import DenseSolver, EigenSolver
from spmcmc.models.gp.engine import FEWER_NEIGHBORS, Engine, Neighborhood, smaller, warn_if_slow
from spmcmc.models.gp.filtering import FilterSolver, suits_filter
from spmcmc.models.gp.gibbs import gibbs_chains
from spmcmc.models.gp.groups import GroupedRows, effect_slots
from spmcmc.models.gp.neighbors import NeighborSolver
from spmcmc.models.gp.pilot import PILOT_NEIGHBORS, near_mode, pilot
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.response import GaussianResponse
from spmcmc.models.gp.schemes import (
    SchemeComparison,
    compare_schemes,
    require_exact,
    require_free_centre,
)
from spmcmc.models.gp.solver import Solver
from spmcmc.models.gp.structure import gaussian_defaults, parameters_of
from spmcmc.models.gp.tuning import tuning_of
from spmcmc.runtime.checks import Array, listed, one_of
from spmcmc.runtime.memory import require_memory

SCHEMES = ("collapsed", *GIBBS_SCHEMES)
GIBBS_WARMUP = 1000


class GaussianEngine(Engine):
    predictor: GaussianResponse

    def __init__(
        self,
        data: ModelData,
        components: Sequence[Component],
        priors: Any,
        neighbors: Any,
        weights: str | None,
    ):
        self._data, self._rows = data, len(data.y)
        self.problem = problem = _problem_of(data, components, priors, weights)
        self.components, self.parameters = problem.components, problem.parameters
        self._exact = exact_solver(problem, data.n_sites) if neighbors is None else None
        self._sparse = None
        if states := states_of(self.components):
            is_free = has_free_level(self.components, self.parameters)
            self._sparse = AreaSolver(problem, states, is_free)
        self.neighborhood, self._smaller = None, smaller(self.components)
        if neighbors is not None:
            self.neighborhood = Neighborhood(neighbors, self._rows, lambda: problem)
        self._require_room(chains=0)
        self.predictor = GaussianResponse(data, problem, self._solver, weights)

    def _solver(self) -> Solver:
        if self.neighborhood:
            return NeighborSolver(self.problem, self.neighborhood.nearness)
        assert self._exact
        return self._sparse or self._exact

    def plan(self, chains: int, scheme: str | None) -> tuple[Options, int]:
        scheme = "collapsed" if scheme is None else scheme
        self._check_scheme(scheme, chains)
        if self.problem.dimension:
            warn_if_slow(self._cost(scheme), self._rows, self._smaller)
        return {"scheme": scheme}, self._tuning().warmup if scheme == "collapsed" else GIBBS_WARMUP

    def chains(self, generators: Generators, options: Options) -> Sequence[Chain]:
        self._check_scheme(scheme := options["scheme"], len(generators))
        if scheme != "collapsed":
            return gibbs_chains(self.problem, scheme, generators)
        solver, failure, tuning = self.predictor.solver, self.problem.not_factorised, self._tuning()
        return [MetropolisChain(solver.marginal(), rng, failure, tuning) for rng in generators]

    def remedy(self, options: Options) -> str:
        if options["scheme"] != "collapsed":
            return "Or use the default scheme='collapsed', which usually mixes best."
        return "Or give it a more informative prior, or let fewer coefficients vary."

    def compare_schemes(self) -> SchemeComparison:
        return compare_schemes(self._sparse or self._exact)

    def _tuning(self) -> Tuning:
        if self._sparse:
            return usual_tuning(self.problem.dimension)
        return tuning_of(self.problem, self._exact, self._near_mode)

    def _near_mode(self) -> Array:
        own = self.neighborhood
        return near_mode(
            self.problem, own.nearness if own else pilot(self.problem, PILOT_NEIGHBORS)
        )

    def _check_scheme(self, scheme: str, chains: int) -> None:
        if one_of(scheme, SCHEMES, "scheme") != "collapsed":
            require_exact(self._exact, f"scheme={scheme!r}")
            unknown = self.problem.unknown_correlation()
            if ranges := [p.term for p in unknown if p.name == "range"]:
                raise ValueError(
                    f"scheme={scheme!r} needs fixed ranges, but the range of {listed(ranges)} is "
                    "unknown. Give one, as in cov=sp.Exponential(range=...), find one with "
                    "model.choose_ranges(...), or use scheme='collapsed'."
                )
            if unknown:
                raise ValueError(
                    f"scheme={scheme!r} needs a fixed correlation, but {unknown[0].label} is "
                    "unknown. Give it a value, or use scheme='collapsed'."
                )
            if scheme == "cp":
                require_free_centre(self.problem)
        self._require_room(chains, scheme)

    def _cost(self, scheme: str) -> float:
        if self._sparse and scheme == "collapsed":
            return self._sparse.cost()
        return self._exact.cost() if self._exact and scheme in ("collapsed", "pcp") else 0.0

    def _require_room(self, chains: int, scheme: str = "collapsed") -> None:
        """With no chains, for the least that any use of the model needs."""
        n, p, levels = self._rows, len(self.components), len(self.problem.effects)
        if levels:
            size = (chains + 1) * levels * (3.0 * levels + n * (self._exact is not None))
            require_memory(size, f"A GP with {levels:,} groups", "Use fewer groups or chains.")
        if own := self.neighborhood:
            size = n * (2.0 * own.used + 30 + chains * (len(self._data.terms) + 1))
            work = f"A GP with {own.count} neighbors on {n:,} observations"
            require_memory(size, work, FEWER_NEIGHBORS)
        elif self._sparse and scheme == "collapsed":
            work = f"A CAR model of {n:,} observations"
            require_memory(
                max(chains, 1) * self._sparse.size(), work, "Use fewer groups or chains."
            )
        elif isinstance(self._exact, FilterSolver):
            work = f"An exact GP on {n:,} observations at {self._data.n_sites:,} sites"
            require_memory(max(chains, 1) * self._exact.size(), work, self._smaller)
        elif not chains:
            require_memory(1.5 * n**2, f"An exact GP on {n:,} observations", self._smaller)
        else:
            factors = chains * bool(self._cost(scheme))
            shared = p / 2 if scheme == "collapsed" and factors else (p + 4 if p else 0)
            require_memory(
                (factors + shared) * n**2,
                f"Sampling {chains} chains of an exact GP on {n:,} observations",
                f"Use fewer chains. Otherwise: {self._smaller}" if factors > 1 else self._smaller,
            )


def _problem_of(
    data: ModelData, components: Sequence[Component], priors: Any, column: str | None
) -> GPProblem:
    weights, points = positive_column(data.rows, column, "weights"), data.locate(data.rows)
    defaults = gaussian_defaults(data, weights, components)
    components, parameters = parameters_of(data, points, components, defaults, priors)
    scales, groups = weights[:, None] ** -0.5, None
    if data.formula.groupings:
        groups = GroupedRows(data, parameters, data.rows).seen.multiply(scales).tocsr()
    arrays = data.design * scales, data.y * scales[:, 0], points
    return GPProblem(*arrays, components, parameters, groups, effect_slots(data, parameters))


def exact_solver(problem: GPProblem, sites: int) -> DenseSolver:
    is_plain = not any(one.is_areal for one in problem.components)
    if is_plain and len(problem.components) <= 1 and not problem.unknown_correlation():
        return EigenSolver(problem)
    return FilterSolver(problem) if suits_filter(problem, sites) else DenseSolver(problem)
