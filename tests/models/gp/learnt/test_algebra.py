"""Every solver against dense NumPy, for each kind of learnt covariance."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

import spmcmc as sp
from reference import learnt
from reference.correlation import matern, matern_decay
from spmcmc.models.gp.filtering import FilterSolver
from support.data import short_fit
from support.learnt import CASES, table_of
from support.monte_carlo import LIMIT

every = pytest.mark.parametrize("neighbors", [None, 99], ids=["exact", "all neighbours"])
each = pytest.mark.parametrize("name", CASES)


@functools.cache
def drawn(name, neighbors, coefs=None):
    """A model, one of its draws as a row, and that by label."""
    model = CASES[name].model(neighbors=neighbors, priors=coefs and {"coef": coefs})
    row = short_fit(model, 3, chains=1, warmup=0)._run.draws[0, -1]
    return model, row, CASES[name].values(model, row)


def targets(case):
    """At new sites and old, at new times and old, and in new groups and old."""
    new, old = table_of(3, 2, seed=5).assign(g=[0, 1, 7, 7, 8, 2]), case.table()
    place = ["x", "y", "depth", "lon", "lat"]
    new.loc[:1, place], new.loc[0, "day"] = old[place][:2], old["day"].max() + 2
    return new


def test_the_filter_is_used_where_it_can_be():
    solvers = {name: drawn(name, None)[0]._predictor.solver for name in CASES}
    filtered = [name for name, solver in solvers.items() if isinstance(solver, FilterSolver)]
    assert filtered == ["filter", "replicates", "everything"]


@each
@every
def test_the_likelihood_integrates_out_coefficients_and_groups(name, neighbors):
    case, (model, row, values) = CASES[name], drawn(name, neighbors)
    table = model.data
    sigma = case.covariance(model, table, table, values) + case.noise(table, values)
    sigma += learnt.between_groups(table, table, values, case.groupings)
    x, y = np.column_stack([np.ones(len(table)), table["a"]]), table["z"] - case.shift(table)
    precision = x.T @ np.linalg.solve(sigma, x)
    best = np.linalg.solve(precision, x.T @ np.linalg.solve(sigma, y))
    expected = multivariate_normal(x @ best, sigma).logpdf(y)
    expected += np.log(2 * np.pi) - np.linalg.slogdet(precision)[1] / 2
    jacobian = np.log(table["v"]).sum() / 2 * ("weights" in case.keywords)
    found = model._predictor.solver.marginal().log_likelihood(row) - jacobian
    assert found == pytest.approx(expected, abs=1e-8)


@each
@every
def test_criteria(name, neighbors):
    case, (model, row, values) = CASES[name], drawn(name, neighbors)
    table = model.data
    sigma = case.covariance(model, table, table, values) + case.noise(table, values)
    residual = table["z"].to_numpy() - case.trend(table, values) - case.effects(table, values)
    deviance = -2 * multivariate_normal(cov=sigma).logpdf(residual)
    assert_allclose(model._predictor.deviance(row[None]), deviance, rtol=1e-9)
    inverse = np.linalg.inv(sigma)
    alone = norm(0, inverse.diagonal() ** -0.5).logpdf(inverse @ residual / inverse.diagonal())
    assert_allclose(model._predictor.pointwise_log_likelihood(row[None])[0], alone, atol=1e-8)


def kriged(case, model, values, new):
    table = model.data
    sigma = case.covariance(model, table, table, values) + case.noise(table, values)
    cross = case.covariance(model, new, table, values)
    residual = table["z"].to_numpy() - case.trend(table, values) - case.effects(table, values)
    mean = case.trend(new, values) + case.effects(new, values)
    mean = mean + cross @ np.linalg.solve(sigma, residual)
    covariance = case.covariance(model, new, new, values) - cross @ np.linalg.solve(sigma, cross.T)
    for name in case.groupings:
        unseen = ~new[name].isin(table[name]).to_numpy()
        covariance += learnt.between_groups(new, new, values, [name]) * unseen
    return mean, covariance + case.noise(new, values)


@each
@every
def test_predictions_averages_and_joint_draws(name, neighbors):
    case, (model, row, values) = CASES[name], drawn(name, neighbors, (0.3, -0.5))
    new, predictor = targets(case), model._predictor
    mean, covariance = kriged(case, model, values, new)
    (mixture,) = predictor.marginals(row[None], new, "response")
    assert_allclose([mixture.mean[0], mixture.variance[0]], [mean, covariance.diagonal()], 1e-7)

    regions = [np.array([0, 2, 3]), np.array([1, 4, 5])]
    averages = predictor.averages(row[None], new, "response", regions)
    assert_allclose(averages.mean[0], [mean[own].mean() for own in regions], 1e-7)
    expected = [covariance[np.ix_(own, own)].mean() for own in regions]
    assert_allclose(averages.variance[0], expected, 1e-7)

    count, rng = 2000, np.random.default_rng(0)
    draws = predictor.simulate(np.tile(row, (count, 1)), new, "response", rng, [np.arange(6)])
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    errors = (white @ white.T / count - np.eye(6)) / np.sqrt(1 + np.eye(6))
    assert np.abs([*white.mean(axis=1), *errors.ravel()]).max() * count**0.5 < LIMIT


@every
def test_group_effects_have_their_exact_posterior(neighbors):
    known = {"variance": 0.6, "range": 0.5, "noise_variance": 0.4, "group_variance": [2.0, 0.5]}
    priors = {"coef": {"Intercept": sp.priors.Normal(1, 2), "a": 0.5}, **known}
    case, count = CASES["groups"], 6000
    model = case.model(neighbors=neighbors, priors=priors)
    fit, table = short_fit(model, count, chains=1), model.data
    values = case.values(model, fit._run.draws[0, 0])
    sigma = case.covariance(model, table, table, values) + case.noise(table, values)
    levels = [table[g] == level for g in case.groupings for level in sorted(set(table[g]))]
    z = np.column_stack([np.ones(len(table)), *levels])
    precision = z.T @ np.linalg.solve(sigma, z) + np.diag(1 / np.repeat([4, 2, 0.5], [1, 4, 3]))
    pull = z.T @ np.linalg.solve(sigma, table["z"] - 0.5 * table["a"]) + np.eye(8)[0] / 4
    draws = np.column_stack([fit.posterior["coef"][0, :, 0], fit.posterior["group_effect"][0]])
    white = (draws - np.linalg.solve(precision, pull)) @ np.linalg.cholesky(precision)
    errors = (white.T @ white / count - np.eye(8)) / np.sqrt(1 + np.eye(8))
    assert np.abs([*white.mean(axis=0), *errors.ravel()]).max() * count**0.5 < LIMIT


@pytest.mark.parametrize("nu", [0.1, 0.2371, 0.5, 1, 1.5, 3.17, 9.99, 10])
def test_the_table_of_every_smoothness(nu):
    model = sp.GP("z ~ 1", table_of(), "x", cov=sp.Matern())
    (process,) = model._engine.problem.processes()
    distances, out = np.append(0, np.geomspace(1e-9, 50, 400)), np.zeros((1, 401))
    named = {"variance": 1, "range": 0.7, "smoothness": nu}
    row = np.array([named.get(p.name, 1.0) for p in model._parameters], float)
    process.add_covariance(row, np.zeros((1, 1)), np.ones(1), distances[None], np.ones(401), out)
    assert_allclose(out[0], matern(distances, nu, matern_decay(nu, 0.7)), rtol=0, atol=1e-11)
