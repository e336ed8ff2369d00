"""The solvers assume nothing of the order of parameters, or of the number of axes."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import spmcmc as sp
from reference.correlation import exponential
from spmcmc.components.parameters import Parameter, Parameters
from spmcmc.inference.metropolis import MetropolisChain
from spmcmc.models.gp.component import Component
from spmcmc.models.gp.dense import DenseSolver
from spmcmc.models.gp.gibbs import gibbs_chains
from spmcmc.models.gp.graph import Nearness
from spmcmc.models.gp.neighbors import NeighborSolver
from spmcmc.models.gp.problem import GPProblem
from spmcmc.models.gp.solver import leave_one_out
from spmcmc.results.targets import Targets
from support.data import GIBBS_SCHEMES, XY, survey

SOLVERS = [DenseSolver, lambda problem: NeighborSolver(problem, Nearness(11))]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("axes", [1, 2, 3, 5])
def test_components_on_one_column_can_each_have_their_own_axes(solver, axes):
    rng = np.random.default_rng(0)
    points, y = rng.uniform(size=(12, axes + 1)), rng.normal(size=12)
    spans = {"near": range(axes), "other": range(axes, axes + 1)}
    components = [Component(name, 0, span, sp.Exponential()) for name, span in spans.items()]
    values = {
        ("range", "other"): 0.4,
        ("noise_variance", None): 0.3,
        ("variance", "near"): 2.0,
        ("coef", "Intercept"): 0.5,
        ("variance", "other"): 0.7,
        ("range", "near"): 0.9,
    }
    parameters = Parameters(
        Parameter(name, "", v, v, term=term) for (name, term), v in values.items()
    )
    problem = GPProblem(np.ones((12, 1)), y, points, components, parameters)
    sigma = 2 * exponential(points[:, :axes], 0.9) + 0.7 * exponential(points[:, axes:], 0.4)
    expected = -2 * multivariate_normal(np.full(12, 0.5), sigma + 0.3 * np.eye(12)).logpdf(y)
    assert_allclose(
        solver(problem).deviance(np.array([list(values.values())])), expected, rtol=1e-10
    )


def both_orders(cov):
    priors = {"coef": sp.priors.ScaledNormal(0.5, 4)}
    model = sp.GP("z ~ a", survey(12), XY, varying=["Intercept", "a"], cov=cov, priors=priors)
    problem, order = model._predictor.solver.problem, [6, 4, 0, 3, 5, 1, 2]
    shuffled = Parameters(problem.parameters[i] for i in order)
    return problem, dataclasses.replace(problem, parameters=shuffled), order


def draws_of(chain, problem):
    chain.start(np.array([p.typical for p in problem.parameters]), 0, lambda: None)
    return chain.advance(20)


@pytest.mark.parametrize("scheme", GIBBS_SCHEMES)
def test_gibbs_draws_do_not_depend_on_the_order_of_parameters(scheme):
    *problems, order = both_orders(sp.Exponential(0.5))
    first, second = (
        draws_of(gibbs_chains(problem, scheme, [np.random.default_rng(1)])[0], problem)
        for problem in problems
    )
    assert_allclose(second, first[:, order], rtol=1e-12)


@pytest.mark.parametrize("solver", SOLVERS)
def test_nor_do_collapsed_draws_and_predictions(solver):
    *problems, order = both_orders(sp.Exponential())
    results = []
    for problem in problems:
        own, rng = solver(problem), np.random.default_rng(1)
        draws = draws_of(MetropolisChain(own.marginal(), rng, problem.not_factorised), problem)
        (mixture,) = own.marginals(draws, Targets(problem.points + 0.1, problem.design))
        results.append((draws, mixture.mean, mixture.variance, leave_one_out(own, draws)))
    assert_allclose(results[1][0], results[0][0][:, order], rtol=1e-12)
    assert_allclose(results[1][1:], results[0][1:], rtol=1e-9)
