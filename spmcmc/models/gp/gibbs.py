"""Set-up for the Gibbs schemes: the bases in which no sweep has to factorise a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spmcmc._kernels.gp_gibbs import Gibbs
from spmcmc._kernels.gp_marginal import DiagonalMarginal, Marginal
from spmcmc._kernels.variates import Variates
from spmcmc.correlation import JitterWarning
from spmcmc.inputs.alerts import warn
from spmcmc.inputs.checks import Array
from spmcmc.inputs.sites import distinct_sites
from spmcmc.models.base import Checkpoint, State
from spmcmc.models.gp.problem import Problem
from spmcmc.models.parameters import prior_table


@dataclass(frozen=True)
class Bases:
    """The arrays that `Gibbs` describes. `rotation` is the one applied to a single process."""

    data: Array
    singular: Array
    ones: Array
    vectors: Array | None
    rotation: Array | None


def diagonalise(problem: Problem) -> Bases:
    from scipy.linalg import solve_triangular

    sites, site_of_row = distinct_sites(problem.points)
    p, m = len(problem.processes), len(sites)
    singular, ones = np.empty((2, p, m))
    vectors = np.empty((p, m, len(site_of_row))) if p > 1 else None
    for k, process in enumerate(problem.processes):
        root, jitter = process.cov._root(sites)
        if jitter:
            warn(
                f"{process.cov._singular(jitter)} scheme='collapsed' needs no such change.",
                JitterWarning,
            )
        loaded = problem.loadings[k, :, None] * root[site_of_row]
        left, singular[k], right = np.linalg.svd(loaded, full_matrices=p == 1)
        ones[k] = right @ solve_triangular(root, np.ones(m), lower=True)
        if vectors is not None:
            vectors[k] = (left * singular[k]).T
    if p == 1:
        return Bases(np.asfortranarray(left.T @ problem.data), singular, ones, None, left)
    return Bases(problem.data, singular, ones, vectors, None)


class GibbsChain:
    """Its state is a row of parameters, and each process's contribution to each observation."""

    def __init__(self, problem: Problem, bases: Bases, scheme: str, variates: Variates):
        self._problem, self._rotation = problem, bases.rotation
        priors = prior_table(problem.parameters)
        marginal: Marginal | None = None
        if scheme == "pcp" and bases.vectors is not None:
            marginal = problem.dense_marginal()
        elif scheme == "pcp":
            eigenvalues = np.zeros(len(problem.y))
            eigenvalues[: bases.singular.size] = bases.singular.ravel() ** 2
            marginal = DiagonalMarginal(bases.data, priors, len(bases.singular), eigenvalues)
        columns = [process.column for process in problem.processes]
        kernel = Gibbs(
            scheme,
            bases.data,
            priors,
            columns,
            bases.singular,
            bases.ones,
            bases.vectors,
            marginal,
            variates,
        )
        self._advance = kernel.advance
        self._values, self._effects = np.asarray(kernel.values), np.asarray(kernel.effects)

    def start(self, values: Array, warmup: int, checkpoint: Checkpoint) -> None:
        self._values[:], self._effects[:] = values, 0

    def advance(self, sweeps: int) -> Array:
        out = np.empty((sweeps, len(self._values)))
        if self._advance(out) < sweeps:
            raise self._problem.not_factorised(self._values)
        return out

    def get_state(self) -> State:
        rotation = self._rotation
        effects = self._effects.copy() if rotation is None else self._effects @ rotation.T
        return {"values": self._values.copy(), "effects": effects}

    def set_state(self, state: State) -> None:
        rotation = self._rotation
        self._values[:] = state["values"]
        self._effects[:] = state["effects"] if rotation is None else state["effects"] @ rotation


def gibbs_chains(
    problem: Problem, scheme: str, generators: Sequence[np.random.Generator]
) -> list[GibbsChain]:
    bases = diagonalise(problem)
    return [GibbsChain(problem, bases, scheme, Variates(rng)) for rng in generators]
