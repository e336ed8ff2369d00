"""Geweke's (2004) test, with the priors drawn here and the data from the reference."""

import dataclasses

import numpy as np
import pytest

import spmcmc as sp
from spmcmc.inference.metropolis import MetropolisChain
from spmcmc.models.gp.neighbors import NeighborSolver
from spmcmc.priors import HalfStudentT, LogNormal, Normal, Uniform
from support.data import short_fit
from support.learnt import CASES, from_prior
from support.monte_carlo import LIMIT, joint_distribution_scores

PRIORS = {
    "coef": Normal(0.5, 1),
    "variance": HalfStudentT(3, 1),
    "noise_variance": LogNormal(-1, 0.7),
    "group_variance": HalfStudentT(3, 1),
}


def scores(name, neighbors=None, replicates=700, priors=None, mistaken=None):
    case = CASES[name]
    case = dataclasses.replace(case, shape=(5, 2)) if neighbors or case.shape == (12, 2) else case
    priors = {k: v for k, v in PRIORS.items() if case.groupings or k != "group_variance"} | (
        priors or {}
    )
    truth = case.model(priors=priors)
    model = case.model(neighbors=neighbors, priors=priors | (mistaken or {}))
    frozen, table = short_fit(model, 1, chains=1, warmup=300)._run.states[0], model.data
    parameters, solver = truth._parameters, model._predictor.solver
    roots = np.sqrt(table["v"].to_numpy()) if model.weights else 1
    free = np.array([not p.fixed for p in parameters])
    angles = np.array([p.name == "angle" for p in parameters]) & free
    signed = np.array([p.signed for p in parameters]) & free & ~angles

    def mean_of(values):
        return case.trend(table, values) + case.effects(table, values)

    def data_given(row, rng):
        values = case.values(model, row)
        sigma = case.covariance(model, table, table, values) + case.noise(table, values)
        return mean_of(values) + np.linalg.cholesky(sigma) @ rng.normal(size=len(table))

    def sweep(row, y, rng):
        problem = dataclasses.replace(solver.problem, y=y / roots)
        own = (
            NeighborSolver(problem, model._engine.neighborhood.nearness)
            if neighbors
            else type(solver)(problem)
        )
        chain = MetropolisChain(own.marginal(), rng, problem.not_factorised)
        chain.set_state(frozen)
        chain.move_to(row)
        return chain.advance(10)[-1]

    def features(row, y):
        residual = y - mean_of(case.values(model, row))
        logs = np.log([*row[free & ~signed & ~angles], residual @ residual])
        plain = np.concatenate([np.arcsinh(row[signed]), logs])
        return np.concatenate([plain, plain**2, np.cos(2 * row[angles]), np.sin(2 * row[angles])])

    def prior(rng):
        return from_prior(parameters, rng)

    return joint_distribution_scores(prior, data_given, sweep, features, 1, replicates, rounds=1)


@pytest.mark.parametrize("name", ["anisotropy", "groups"])
def test_a_sweep_keeps_the_joint_distribution(name):
    assert np.abs(scores(name)).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", [None, 99])
@pytest.mark.parametrize("name", CASES)
def test_so_it_does_for_every_structure_and_solver(name, neighbors):
    assert np.abs(scores(name, neighbors)).max() < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize(
    "priors",
    [
        {"ratio": LogNormal(0.5, 0.8)},
        {"ratio": Uniform(1.5, 6), "range": Uniform(0.1, 2)},
        {"angle": Uniform(0.2, 1.2)},
        {"range": 0.6},
    ],
    ids=repr,
)
def test_and_for_other_priors_on_anisotropy(priors):
    assert np.abs(scores("anisotropy", priors=priors, replicates=1500)).max() < LIMIT


@pytest.mark.parametrize(
    ("name", "mistaken"),
    [
        ("anisotropy", {"ratio": sp.priors.Anisotropy(0.3)}),
        pytest.param("smoothness", {"smoothness": LogNormal(0, 0.45)}, marks=pytest.mark.slow),
        pytest.param("groups", {"group_variance": HalfStudentT(3, 0.5)}, marks=pytest.mark.slow),
    ],
)
def test_a_planted_error_is_caught(name, mistaken):
    assert np.abs(scores(name, mistaken=mistaken)).max() > LIMIT
