"""The likelihood, the quadrature and EM, against SciPy and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import minimize

import spmcmc as sp
from reference.families import fine_posterior, log_density
from spmcmc.models.sre.hidden.laplace import Laplace
from support.counts import FAMILIES, counts, model_of
from support.data import XY, design_of, short_fit

K = 0.5 * np.eye(4) + 0.2


def site_log_likelihoods(model, table, y, shape, fine):
    rows = table.assign(mean=y).groupby(list(XY), sort=False)
    own = model.family, model.link
    return np.array(
        [
            fine_posterior(*own, t["z"], t["mean"], t["size"], shape, fine * t["v"].iloc[0])[2]
            for _, t in rows
        ]
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_the_likelihood_and_its_derivatives(name):
    model = model_of(name, counts(name))
    data, y, h = model._predictor.rows, np.linspace(-4, 4, 30), 1e-3
    value, slope, curvature = data.likelihood().at(y, 2.5)
    below, at, above = (
        log_density(model.family, model.link, data.observed.z, y + step, data.observed.sizes, 2.5)
        for step in (-h, 0, h)
    )
    assert_allclose(value + data.observed.log_constant(2.5), at, 1e-10, 1e-10)
    assert_allclose(slope, (above - below) / (2 * h), 1e-5, 1e-5)
    assert_allclose(curvature, (2 * at - above - below) / h**2, 1e-4, 1e-4)
    assert np.isfinite(data.likelihood().at(np.tile([-1e4, -30, 1e4], 10), 2.5)).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_the_criteria_integrate_out_the_fine_scale(name):
    table = counts(name, 12, repeated=3)
    model = model_of(name, table, fine_weights="v")
    fit = short_fit(model, 1, chains=1, init={"fine_variance": 1.0}, warmup=0)
    draw, rows = fit.posterior.isel(chain=0, draw=0), fit._thinned(1)
    y = design_of(table) @ draw["coef"].values
    y += model.basis.evaluate(table[list(XY)]) @ draw["eta"].values
    given = float(draw.get("shape", 1)), float(draw["fine_variance"])
    whole = site_log_likelihoods(model, table, y, *given).sum()
    assert model._predictor.deviance(rows)[0] == pytest.approx(-2 * whole, abs=1e-4)
    for row in (0, 5, 11):
        rest = site_log_likelihoods(model, table.drop(row), np.delete(y, row), *given).sum()
        assert model._predictor.pointwise_log_likelihood(rows)[0, row] == pytest.approx(
            whole - rest, abs=1e-4
        )


@pytest.mark.parametrize("name", ["poisson", "probit", "gamma"])
def test_laplace_moments_match_dense_algebra(name):
    """The mode zeroes the marginal's gradient, and the covariance is a block of the inverse of the
    full (η, β, ξ) precision in (28) of Sengupta and Cressie (2013)."""
    table, fine, shape, h = counts(name, 20, repeated=4), 0.3, 2.0, 1e-3
    model = model_of(name, table, fine_weights="v", priors={"coef": sp.priors.Normal(0, 2)})
    data = model._predictor.rows
    start = np.append(np.zeros(6), -1)
    laplace = Laplace(data, data.likelihood(), data.coef_prior)
    gamma, root, _ = laplace.mode(start, np.linalg.inv(K), fine, shape, 1e-12)

    A = np.column_stack([model.basis.evaluate(table[list(XY)]).toarray(), design_of(table)])
    prior = block_diag(np.linalg.inv(K), np.eye(2) / 4)
    mode = np.append(gamma[:4], data.coefs(gamma[None]))
    site, y = table.groupby(list(XY), sort=False).ngroup().to_numpy(), A @ mode
    slopes, weights = np.empty((2, 20))
    for s in range(16):
        z, size, at = (np.asarray(column)[site == s] for column in (table["z"], table["size"], y))
        own = model.family, model.link, z
        grid, chances, _ = fine_posterior(*own, at, size, shape, fine * table["v"][s])
        grid, chances = grid[chances > 1e-14], chances[chances > 1e-14]
        below, here, above = (
            log_density(*own, at + grid[:, None] + step, size, shape) for step in (-h, 0, h)
        )
        slopes[site == s] = chances @ (above - below) / (2 * h)
        weights[site == s] = chances @ (2 * here - above - below) / h**2
    assert_allclose(A.T @ slopes, prior @ mode, atol=1e-4)

    full = np.column_stack([A, np.eye(16)[site]])
    precision = block_diag(prior, np.diag(1 / (fine * table["v"][:16]))) + full.T * weights @ full
    to_coefs = block_diag(np.eye(4), data.to_coefs)
    ours = to_coefs @ np.linalg.inv(root @ root.T) @ to_coefs.T
    assert_allclose(ours, np.linalg.inv(precision)[:6, :6], atol=1e-5)


@pytest.mark.parametrize("name", ["poisson", "logit"])
def test_the_non_spatial_model_has_its_maximum_likelihood_estimate(name):
    table = counts(name, 40).assign(v=1.0)
    model = model_of(name, table, "z ~ 1", priors={"K": 0})
    estimate, (z, size) = model.estimate(), (table[[c]].to_numpy() for c in ("z", "size"))
    nodes = np.linspace(-7, 7, 281)
    weights = np.exp(-(nodes**2) / 2)

    def loss(x):
        logs = log_density(model.family, model.link, z, x[0] + np.exp(x[1] / 2) * nodes, size, 1)
        return -np.log(np.exp(logs) @ weights / weights.sum()).sum()

    best = minimize(loss, [0, 0])
    assert "no spatial part" in repr(estimate)
    assert estimate.log_likelihood[-1] == pytest.approx(-best.fun, abs=0.02)
    assert estimate.coef["Intercept"] == pytest.approx(best.x[0], abs=0.02)
    assert estimate.fine_variance == pytest.approx(np.exp(best.x[1]), rel=0.05)


@pytest.mark.parametrize("structure", ["block-exponential", "unstructured"])
def test_em_finds_the_variances_and_then_samples_at_them(structure):
    rng = np.random.default_rng(1)
    sites, basis = rng.uniform(size=(800, 2)), sp.basis.Bisquare(1, coarsest=2)
    table = pd.DataFrame(np.repeat(sites, 2, axis=0), columns=list(XY))
    hidden = basis.simulate(table, K, fine_variance=0.2, seed=1)["process"]
    table["z"] = rng.gamma(5, np.exp(hidden) / 5)
    estimate = sp.SRE("z ~ 1", table, XY, basis=basis, family="gamma").estimate(structure=structure)
    assert estimate.converged
    assert np.diff(estimate.log_likelihood[1:]).min() > -0.01
    # Standard errors are about 0.016 and 0.25.
    assert estimate.fine_variance == pytest.approx(0.2, abs=0.06)
    assert estimate.shape == pytest.approx(5, abs=1)
    posterior = short_fit(estimate, 5).posterior
    assert (posterior["shape"] == estimate.shape).all()
    assert (posterior["eta"].std("draw") > 0).all()
    coverage = estimate.predict(table[:600], kind="latent", draws=40).score(hidden)["coverage"]
    assert 0.9 < coverage < 0.99
