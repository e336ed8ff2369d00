"""Set-up for the Gibbs schemes: the bases in which no sweep has to factorise a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.gp.gibbs import Gibbs
from spmcmc._kernels.gp.marginal import DiagonalMarginal, Marginal
from spmcmc.components.correlation import JitterWarning, describe_jitter, root_of
from spmcmc.data.sites import distinct_sites
from spmcmc.inference.chain import Checkpoint, State
from spmcmc.models.gp.problem import GPProblem
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.checks import Array


@dataclass(frozen=True)
class Bases:
    """The arrays that `Gibbs` describes. `rotation` is the one applied to a single process."""

    data: Array
    singular: Array
    ones: Array
    vectors: Array | None
    rotation: Array | None


def diagonalise(problem: GPProblem) -> Bases:
    from scipy.linalg import solve_triangular

    sites, site_of_row = distinct_sites(problem.points)
    p, m = len(problem.components), len(sites)
    singular, ones = np.empty((2, p, m))
    vectors = np.empty((p, m, len(site_of_row))) if p > 1 else None
    for k, component in enumerate(problem.components):
        root, jitter = root_of(cov := component.cov, sites[:, component.coordinates])
        if jitter:
            warn(
                f"{describe_jitter(cov, jitter)} scheme='collapsed' needs no such change.",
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

    def __init__(self, problem: GPProblem, bases: Bases, scheme: str, variates: Variates):
        self._problem, self._rotation = problem, bases.rotation
        marginal: Marginal | None = None
        if scheme == "pcp" and bases.vectors is not None:
            marginal = problem.dense_marginal()
        elif scheme == "pcp":
            eigenvalues = np.zeros(len(problem.y))
            eigenvalues[: bases.singular.size] = bases.singular.ravel() ** 2
            marginal = DiagonalMarginal(bases.data, problem.slots, eigenvalues)
        columns = [component.column for component in problem.components]
        arrays = bases.singular, bases.ones, bases.vectors
        kernel = Gibbs(scheme, bases.data, problem.slots, columns, *arrays, marginal, variates)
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
    problem: GPProblem, scheme: str, generators: Sequence[np.random.Generator]
) -> list[GibbsChain]:
    bases = diagonalise(problem)
    return [GibbsChain(problem, bases, scheme, Variates(rng)) for rng in generators]
