"""Data of any other family: the choice of factors, and of how long to run.

From 1,000 nodes, the parameters' step has two more moves. *Elliptical slice steps* about the
mixture shrink until they move, so the chain does not stick in a tail that the mixture misses.
*Reflections* through the mode undo some of u's drag. They are used with up to three unknowns, if
warm-up finds that u tilts their density much and that it is nearly symmetric.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from spmcmc._kernels.latent.layout import LatentLayout
from spmcmc.components.measurements import Noise
from spmcmc.inference.chain import Chain, Generators, Options
from spmcmc.models.gp.areal.solver import AreaSolver
from spmcmc.models.gp.areal.states import has_free_level, states_of
from spmcmc.models.gp.dense import DenseSolver
from spmcmc.models.gp.engine import FEWER_NEIGHBORS, Engine, Neighborhood, smaller, warn_if_slow
from spmcmc.models.gp.latent.chain import LatentChain
from spmcmc.models.gp.latent.factors import (
    AreaFactors,
    DenseFactors,
    FieldFactors,
    NeighborFactors,
    NoFactors,
)
from spmcmc.models.gp.latent.field import FieldProblem
from spmcmc.models.gp.latent.pace import HOLDINGS, Pace, pace_of
from spmcmc.models.gp.latent.predictor import LatentResponse
from spmcmc.models.gp.latent.problem import LatentProblem
from spmcmc.models.gp.neighbors import NeighborSolver
from spmcmc.models.gp.schemes import NOT_GAUSSIAN, SchemeComparison
from spmcmc.models.gp.solver import Solver
from spmcmc.runtime.checks import one_of
from spmcmc.runtime.memory import require_memory


class LatentEngine(Engine):
    predictor: LatentResponse

    def __init__(self, problem: LatentProblem, neighbors: Any, fine_weights: str | None):
        self.problem, self.neighborhood = problem, None
        self.components, self.parameters = problem.components, problem.parameters
        self._states = states_of(problem.components)
        if neighbors is not None:
            self.neighborhood = Neighborhood(neighbors, problem.n_nodes, problem.as_gaussian)
        self._paces: dict[str, Pace] = {}
        self._require_room(chains=1)
        self.predictor = LatentResponse(problem, self._solver, fine_weights)

    def _solver(self, known: FieldProblem) -> Solver:
        if self._states:
            return AreaSolver(known, self._states, has_free_level(self.components, self.parameters))
        own = self.neighborhood
        return NeighborSolver(known, own.nearness) if own else DenseSolver(known)

    @cached_property
    def shared(self) -> tuple[FieldFactors, LatentLayout]:
        problem = self.problem
        factors: FieldFactors
        if problem.field is None:
            factors = NoFactors(problem.n_nodes)
        elif self._states:
            factors = AreaFactors(problem.field.problem, self._states)
        elif self.neighborhood:
            steps = 2 if isinstance(problem.family, Noise) else 1  # its stand-ins change more
            factors = NeighborFactors(problem.field.problem, self.neighborhood.nearness, steps)
        else:
            factors = DenseFactors(problem.field.problem)
        return factors, problem.layout(factors.order, factors.size)

    def _shared(self, scheme: str) -> tuple[FieldFactors, LatentLayout]:
        if self._is_dense(scheme) and self._states and self.problem.field:
            factors = DenseFactors(self.problem.field.problem)
            return factors, self.problem.layout(factors.order, factors.size)
        return self.shared

    def _is_dense(self, scheme: str) -> bool:
        """The other schemes need a Cholesky factor of the prior covariance."""
        is_sparse = self.neighborhood or (self._states and scheme == "pcp")
        return bool(self.components and not is_sparse)

    def plan(self, chains: int, scheme: str | None) -> tuple[Options, int]:
        # Partial centring is to these data what collapsing is to Gaussian ones.
        scheme = one_of("pcp" if scheme in (None, "collapsed") else scheme, HOLDINGS, "scheme")
        if scheme != "pcp" and self.neighborhood:
            raise ValueError(
                f"scheme={scheme!r} is for comparison on small data, and does not take neighbors. "
                "Leave one or the other out."
            )
        self._require_room(chains, scheme)
        n = self.problem.n_nodes
        warn_if_slow(float(n) ** 3 * self._is_dense(scheme), n, smaller(self.components))
        return {"scheme": scheme}, self._pace(scheme).warmup

    def chains(self, generators: Generators, options: Options) -> Sequence[Chain]:
        scheme = one_of(options["scheme"], HOLDINGS, "scheme")
        self._require_room(len(generators), scheme)
        pace, shared = self._pace(scheme), self._shared(scheme)
        return [LatentChain(self.problem, *shared, pace, rng) for rng in generators]

    def _pace(self, scheme: str) -> Pace:
        if scheme not in self._paces:
            neighbors = self.neighborhood.used if self.neighborhood else None
            if self._states and not self._is_dense(scheme):  # its factor is as large
                neighbors = self._states.plan.entries // self.problem.n_nodes + 1
            self._paces[scheme] = pace_of(self.problem, scheme, neighbors)
        return self._paces[scheme]

    def remedy(self, options: Options) -> str:
        if options["scheme"] != "pcp":
            return "Or use the default scheme='pcp', which usually mixes best."
        return "Or give it a more informative prior, or let fewer coefficients vary."

    def compare_schemes(self) -> SchemeComparison:
        raise ValueError(NOT_GAUSSIAN)

    def _require_room(self, chains: int, scheme: str = "pcp") -> None:
        problem, own = self.problem, self.neighborhood
        pace = self._pace(scheme if self._states else "pcp")
        n = problem.n_nodes
        size = chains * (pace.frames * pace.frame_size + pace.most_kept * problem.field_length)
        size += chains * 30 * len(problem.site)
        rows = f"{len(problem.site):,} observations at {len(problem.sites):,} sites"
        work = f"Sampling {chains} chains of " * (chains > 1)
        if own:
            size += n * own.used * (own.used / 2 + 3)
            work += f"a GP with {own.count} neighbors on {rows}"
        else:
            size += n**2 / 2 * len(self.components) * self._is_dense(scheme)
            work += f"an exact GP on {rows}"
        remedy = "Use fewer groups. " * (len(problem.effects) > n / 10) + (
            FEWER_NEIGHBORS if own else smaller(self.components)
        )
        require_memory(size, work[0].upper() + work[1:], remedy)
