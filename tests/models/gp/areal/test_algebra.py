"""The sparse kernels, and the dense solvers' looked-up covariance, against plain algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial import Delaunay

import spmcmc as sp
from reference.areas import scaled_covariance
from spmcmc.models.gp.areal.solver import AreaSolver
from spmcmc.models.gp.filtering import FilterSolver
from support.areas import (
    CAR,
    COVARIANCE,
    MATRIX,
    OBSERVED,
    SIZE,
    STRUCTURES,
    lattice,
    matrix_of,
    table_of,
    trend_of,
    values_of,
)
from support.data import short_fit

NEW = table_of(range(SIZE), 1, seed=3).assign(year=2.5)
SPARSE = ["plain", "groups", "slopes", "independent"]


def test_the_covariance_is_scaled_in_each_part():
    assert_allclose(CAR.matrix(), COVARIANCE, atol=1e-10)
    assert_allclose(
        CAR.matrix([9, 2], [8, 2, 13]), COVARIANCE[np.ix_([9, 2], [8, 2, 13])], atol=1e-10
    )
    assert np.log(CAR.matrix().diagonal()[:8]).mean() == pytest.approx(0, abs=1e-10)


def test_a_map_large_enough_for_wide_panels():
    rng = np.random.default_rng(0)
    corners = Delaunay(rng.uniform(size=(400, 2))).simplices
    matrix = matrix_of(np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]]), 400)
    prior, z = (
        scaled_covariance(matrix),
        np.where(np.arange(400) < 300, rng.normal(size=400), np.nan),
    )
    known = {"coef": 0, "variance": 2, "noise_variance": 0.5}
    fit = short_fit(sp.GP("z ~ 1", {"z": z}, cov=sp.CAR(matrix), priors=known), 4)
    sigma = 2 * prior[:300, :300] + 0.5 * np.eye(300)
    weights = np.linalg.solve(sigma, 2 * prior[:300]).T
    found = fit.predict(kind="mean").table
    assert_allclose(found["mean"], weights @ z[:300], atol=1e-7)
    assert_allclose(found["sd"] ** 2, np.diag(2 * prior - 2 * weights @ prior[:300]), atol=1e-7)
    assert fit.dic() == pytest.approx(-2 * stats.multivariate_normal(cov=sigma).logpdf(z[:300]))


def gaussian(name):
    """A model, a draw, and the observations' covariance given any group effects."""
    structure, rng = STRUCTURES[name], np.random.default_rng(1)
    model = structure.model(weights="v")
    row = np.array([p.dispersed(rng) for p in model._parameters])
    table, values = model.data, values_of(model, row)
    sigma = structure.covariance(table, table, values) + np.diag(
        values["noise_variance"] * table["v"]
    )
    return model, row[None], values, sigma


def test_each_structure_has_the_solver_that_suits_it():
    solvers = {name: type(one.model()._predictor.solver) for name, one in STRUCTURES.items()}
    assert [name for name in solvers if solvers[name] is AreaSolver] == SPARSE
    assert solvers["filter"] is FilterSolver


@pytest.mark.parametrize("name", STRUCTURES)
def test_gaussian_likelihoods(name):
    model, draw, values, sigma = gaussian(name)
    table, predictor = model.data, model._predictor
    residuals, precision = table["z"] - trend_of(table, values), np.linalg.inv(sigma)
    deviance = -2 * stats.multivariate_normal(cov=sigma).logpdf(residuals)
    assert predictor.deviance(draw)[0] == pytest.approx(deviance, abs=1e-6)
    errors, sds = precision @ residuals / precision.diagonal(), precision.diagonal() ** -0.5
    assert_allclose(
        predictor.pointwise_log_likelihood(draw)[0], stats.norm.logpdf(errors, 0, sds), atol=1e-6
    )
    same = np.equal.outer(table["g"].to_numpy(), table["g"].to_numpy())
    sigma = sigma + values.get("group_variance[g]", 0) * same
    design, y = np.column_stack([np.ones(len(table)), table["a"]]), table["z"] - table["b"]
    information = design.T @ np.linalg.solve(sigma, design)
    estimate = np.linalg.solve(information, design.T @ np.linalg.solve(sigma, y))
    expected = stats.multivariate_normal(design @ estimate, sigma).logpdf(y)
    expected += np.log(table["v"]).sum() / 2 - np.linalg.slogdet(information / 2 / np.pi)[1] / 2
    assert predictor.solver.marginal().log_likelihood(draw[0]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", STRUCTURES)
def test_gaussian_predictions_averages_and_joint_draws(name):
    (model, draw, values, sigma), structure = gaussian(name), STRUCTURES[name]
    table, predictor = model.data, model._predictor
    new = pd.concat([NEW, NEW[:2].assign(a=1.5)], ignore_index=True)
    weights = np.linalg.solve(sigma, cross := structure.covariance(table, new, values)).T
    mean = trend_of(new, values) + weights @ (residuals := table["z"] - trend_of(table, values))
    covariance = structure.covariance(new, new, values) - weights @ cross
    if name != "groups":  # the coefficients are integrated out
        design, own = (np.column_stack([np.ones(len(t)), t["a"]]) for t in (table, new))
        spread = np.linalg.inv(design.T @ np.linalg.solve(sigma, design))
        left = own - weights @ design
        mean += left @ spread @ design.T @ np.linalg.solve(sigma, residuals)
        covariance += left @ spread @ left.T
    covariance += np.diag(values["noise_variance"] * new["v"])
    (found,) = predictor.marginals(draw, new, "response")
    assert_allclose([found.mean[0], found.variance[0]], [mean, covariance.diagonal()], atol=1e-5)

    regions = [np.array([0, 15]), np.array([16]), np.arange(1, 10), np.arange(10, 15)]
    averaging = np.array([np.isin(np.arange(17), rows) / len(rows) for rows in regions])
    found = predictor.averages(draw, new, "response", regions)
    expected = averaging @ mean, np.diag(averaging @ covariance @ averaging.T)
    assert_allclose([found.mean[0], found.variance[0]], expected, atol=1e-5)

    rng, count = np.random.default_rng(0), 5000
    joint = predictor.simulate(draw.repeat(count, axis=0), new, "response", rng, [np.arange(17)])
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (joint - mean).T)
    assert_allclose(whitened @ whitened.T / count, np.eye(17), atol=0.09)


@pytest.mark.parametrize("keywords", [{}, {"family": "student_t"}])
def test_draws_that_share_their_variances_keep_their_own_effects(keywords):
    known = dict.fromkeys(["variance", "noise_variance", "group_variance"], 0.5)
    fit = short_fit(STRUCTURES["groups"].model(priors=known, **keywords), 3, chains=1)
    predictor, draws = fit._predictor, fit._pooled()
    for work in (
        lambda own: next(predictor.marginals(own, NEW, "latent")).mean,
        predictor.pointwise_log_likelihood,
        predictor.deviance,
    ):
        assert_allclose(work(draws), np.concatenate([work(row[None]) for row in draws]), atol=1e-7)


def started(model):
    rng = np.random.default_rng(0)
    (chain,) = model._engine.chains([rng], {"scheme": "pcp"})
    chain.start(np.array([p.dispersed(rng) for p in model._parameters]), 20, lambda: None)
    chain.advance(21)
    return chain.posterior


@pytest.mark.parametrize("name", SPARSE)
def test_with_normal_rows_the_latent_coordinates_are_exact(name, monkeypatch):
    """Then u is standard normal, and the parameters have the dense solver's density."""
    heights = []
    for is_sparse in (True, False):
        if not is_sparse:
            monkeypatch.setattr("spmcmc.models.gp.latent.engine.states_of", lambda _: None)
        posterior = started(STRUCTURES[name].model(family="student_t"))
        posterior.arrays["multiples"][:] = 1
        posterior.set_state(posterior.get_state())
        assert_allclose(posterior.kernel.gradient()[1], -posterior.arrays["u"], atol=1e-5)
        points = np.random.default_rng(2).normal(size=(4, posterior.kernel.dimension))
        shift = np.asarray(posterior.kernel.shift)[:-1]
        heights.append([posterior.kernel.log_density(point - shift) for point in points])
    assert np.ptp(heights[0]) > 1
    assert np.ptp(np.subtract(*heights)) < 1e-3  # the dense field has its jitter


@pytest.mark.parametrize("name", SPARSE)
def test_the_gradient_for_counts_and_the_way_back_from_the_state(name):
    posterior = started(STRUCTURES[name].model("count", family="poisson"))
    u, rng = posterior.arrays["u"], np.random.default_rng(1)
    u[:] = start = 0.5 * rng.normal(size=len(u))
    gradient, step = posterior.kernel.gradient()[1], 1e-5 * rng.normal(size=len(u))
    posterior._restore(keeps_state=True)
    assert_allclose(u, start, atol=1e-6)
    u[:] = start + step
    ahead = posterior.kernel.gradient()[0]
    u[:] = start - step
    assert (ahead - posterior.kernel.gradient()[0]) / 2 == pytest.approx(gradient @ step, rel=1e-5)


@pytest.mark.parametrize("name", ["plain", "independent", "distance", "time"])
def test_areas_with_no_response_are_kriged_from_a_kept_field(name):
    structure = STRUCTURES[name]
    model = structure.model("count", family="poisson")
    fit, problem = short_fit(model, 5, chains=1), model._engine.problem
    draw, nodes = fit._pooled()[-1:], model.data[: problem.n_nodes]
    values, field = values_of(model, draw[0, :-1]), fit._run.states[0]["fields"][-1].astype(float)
    w, fine = np.split(field, [len(nodes)])
    if name == "plain":
        assert abs(w[7:10].sum()) < 1e-5 < np.abs(w[7:10]).min()
    jitter = 1e-6 * draw[0, model._parameters.slots("variance")].sum() * np.eye(len(nodes))
    cross = structure.covariance(nodes, NEW, values)
    weights = np.linalg.solve(structure.covariance(nodes, nodes, values) + jitter, cross).T
    mean = trend_of(NEW, values) + weights @ w
    variance = np.diag(structure.covariance(NEW, NEW, values) - weights @ cross).copy()
    is_known = np.isin(NEW["id"], OBSERVED) & (name != "time")
    mean[is_known] += fine[: is_known.sum()]
    variance[~is_known] += values["fine_variance"]
    (found,) = fit._predictor.marginals(draw, NEW, "latent")
    assert_allclose([found.mean[0], found.variance[0]], [mean, variance], atol=1e-4)


def test_an_area_is_left_out_with_the_intercept_integrated_out():
    """Given the intercept, the sum of zero would give it away, and WAIC would be far too low."""
    rng, matrix = np.random.default_rng(0), matrix_of(lattice(4), 16)
    sigma, known = (
        scaled_covariance(matrix) + 0.01 * np.eye(16),
        {"variance": 1, "noise_variance": 0.01},
    )
    z, precision = np.linalg.cholesky(sigma) @ rng.normal(size=16), np.linalg.inv(sigma)
    precision -= np.outer(precision.sum(axis=0), precision.sum(axis=0)) / precision.sum()
    errors, sds = precision @ z / precision.diagonal(), precision.diagonal() ** -0.5
    expected = -2 * stats.norm.logpdf(errors, 0, sds).sum()
    exact = sp.GP("z ~ 1", {"z": z}, cov=sp.CAR(matrix), priors=known)
    assert short_fit(exact).waic() == pytest.approx(expected, abs=1e-5)
    latent = exact._rebuilt(family="student_t", priors=known | {"df": 1e6})
    assert short_fit(latent, 250).waic() == pytest.approx(expected, abs=0.5)


def test_leaving_out_survives_next_to_no_noise():
    known = {"coef": 0, "variance": 1}
    models = (
        STRUCTURES["slopes"].model(
            priors=known | {"noise_variance": noise}, table=table_of(years=1)
        )
        for noise in (1e-5, 1e-10)
    )
    little, least = (short_fit(model, 4).waic() for model in models)
    assert least == pytest.approx(little, abs=0.01)


def test_rates_follow_the_two_block_formula():
    ids, ratio = np.array([0, 0, 0, 1, 2, 3, 3, 6, 8, 13, 13, 14]), 2.0
    sigma = ratio * COVARIANCE[np.ix_(ids, ids)] + np.eye(len(ids))
    information, seen = np.linalg.inv(sigma).sum(), np.unique(ids)
    worth = np.linalg.inv(ratio * COVARIANCE[np.ix_(seen, seen)]).sum()
    expected = {"cp": 1 - information / worth, "ncp": 1 - information / len(ids), "pcp": 0}
    table = pd.DataFrame({"id": ids, "z": np.sin(np.arange(len(ids)))})
    model = sp.GP("z ~ 1", table, cov=CAR, priors={"variance": ratio, "noise_variance": 1})
    for scheme, rate in expected.items():
        for sites in (ids, table):
            assert sp.convergence_rate(sites, CAR, ratio, scheme) == pytest.approx(rate, abs=1e-7)
        assert model.convergence_rates().table["rate"][scheme] == pytest.approx(rate, abs=1e-7)


def test_a_sum_of_zero_stops_the_centred_sampler():
    cov, coordinates = sp.CAR(MATRIX), np.random.default_rng(0).uniform(size=(SIZE, 2))
    for sites in (None, coordinates, range(SIZE)):
        assert sp.convergence_rate(sites, cov, 1, "cp") == 1
        assert sp.convergence_rate(sites, cov, 1, "ncp") == pytest.approx(1 / SIZE)  # its islands
    assert sp.convergence_rate(None, cov, 1, "ncp", blocks="site") == 1
    model = STRUCTURES["plain"].model()
    assert "the centred one never does" in short_fit(model).convergence_rates().advice
    with pytest.raises(ValueError, match=r"'cp' cannot move coef\[Intercept\]"):
        model.sample(scheme="cp")
