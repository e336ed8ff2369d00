"""Prediction and the information criteria against dense algebra, with the variances known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spmcmc as sp
from reference import gp
from reference.correlation import exponential
from support.data import TERMS, XY, design_of, short_fit, sites_of, survey
from support.monte_carlo import LIMIT

OLD, NEW = survey(30, slope_sd=0.7), survey(8, seed=1).assign(region=list("aabbbccc"))
NEW.loc[0, list(XY)] = OLD.loc[3, list(XY)]
VARIANCES, RANGES, NOISE = [0.9, 0.4], [0.5, 0.8], 0.3


def between(first, first_x, second, second_x):
    correlations = [exponential(sites_of(first), reach, sites_of(second)) for reach in RANGES]
    return gp.covariance(first_x, correlations, VARIANCES, second_x)


SIGMA = between(OLD, design_of(OLD), OLD, design_of(OLD)) + NOISE * np.eye(len(OLD))


def exact(x, noise):
    cross, own = between(NEW, x, OLD, design_of(OLD)), between(NEW, x, NEW, x)
    own += noise * np.eye(len(NEW))
    return gp.universal_kriging(SIGMA, design_of(OLD), OLD["z"].to_numpy(), cross, x, own)


@pytest.fixture(scope="module")
def fit():
    priors = {"variance": VARIANCES, "range": RANGES, "noise_variance": NOISE}
    return short_fit(sp.GP("z ~ a", OLD, XY, varying=TERMS, priors=priors), 1000)


def assert_normal(table, mean, variance, level=0.95):
    assert_allclose(table["mean"], mean, rtol=1e-10)
    assert_allclose(table["sd"], np.sqrt(variance), rtol=1e-10)
    half = stats.norm.ppf((1 + level) / 2) * table["sd"]
    assert_allclose(table["upper"] - mean, half, rtol=1e-3)
    assert_allclose(mean - table["lower"], half, rtol=1e-3)


@pytest.mark.parametrize(("kind", "noise"), [("response", NOISE), ("mean", 0), ("latent", 0)])
def test_predictions(fit, kind, noise):
    mean, covariance = exact(design_of(NEW), noise)
    table = fit.predict(NEW, kind=kind, level=0.8, exceeds=1.5).table
    assert_normal(table, mean, covariance.diagonal(), level=0.8)
    assert_allclose(table["probability"], stats.norm.sf(1.5, mean, table["sd"]), atol=5e-4)


@pytest.mark.parametrize("k", [0, 1])
def test_a_surface_needs_only_coordinates(fit, k):
    mean, covariance = exact(np.tile(np.eye(2)[k], (len(NEW), 1)), 0)
    assert_normal(fit.surface(TERMS[k], NEW[list(XY)]).table, mean, covariance.diagonal())


def test_averages_have_their_joint_uncertainty(fit):
    mean, covariance = exact(design_of(NEW), NOISE)
    weights = pd.get_dummies(NEW["region"]).pipe(lambda d: d / d.sum()).to_numpy().T
    table = fit.predict(NEW, by="region").table
    assert list(table.index) == ["a", "b", "c"]
    assert_normal(table, weights @ mean, (weights @ covariance @ weights.T).diagonal())


def test_inverse_gives_the_log_normal_mean(fit):
    mean, covariance = exact(design_of(NEW), NOISE)
    expected = pd.Series(np.exp(mean + covariance.diagonal() / 2))
    assert_allclose(fit.predict(NEW, inverse=np.exp).table["mean"], expected, rtol=0.02)
    averages = fit.predict(NEW, inverse=np.exp, by="region").table
    errors = averages["mean"] - expected.groupby(NEW["region"]).mean()
    assert (errors.abs() < LIMIT * averages["sd"] / np.sqrt(2000)).all()


def test_joint_draws(fit):
    mean, covariance = exact(design_of(NEW), NOISE)
    draws = fit.simulate(NEW, 20_000, seed=1)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    assert np.abs(white.mean(axis=1)).max() < LIMIT / np.sqrt(len(draws))
    assert np.abs(np.cov(white) - np.eye(len(NEW))).max() < LIMIT * np.sqrt(2 / len(draws))


def test_mixing_over_draws_adds_their_spread():
    unknown = short_fit(sp.GP("z ~ a", OLD, XY), 5)
    rows = unknown._run.draws.reshape(10, -1)
    fixed = [{"variance": v, "range": r, "noise_variance": s} for v, r, s in rows[:, 2:]]
    each = [short_fit(sp.GP("z ~ a", OLD, XY, priors=f), 1).predict(NEW).table for f in fixed]
    means, sds = (np.array([table[name] for table in each]) for name in ("mean", "sd"))
    table = unknown.predict(NEW).table
    assert_allclose(table["mean"], means.mean(axis=0), rtol=1e-9)
    assert_allclose(table["sd"] ** 2, means.var(axis=0) + (sds**2).mean(axis=0), rtol=1e-9)
    assert_allclose(stats.norm.cdf(table["upper"], means, sds).mean(axis=0), 0.975, atol=0.002)


def test_information_criteria(fit):
    thetas = fit.posterior["coef"].to_numpy().reshape(-1, 2)
    residuals = OLD["z"].to_numpy() - thetas @ design_of(OLD).T
    density = stats.multivariate_normal(cov=SIGMA).logpdf
    penalty = 2 * (density(residuals.mean(axis=0)) - density(residuals).mean())
    assert fit.dic() == pytest.approx(penalty - 2 * density(residuals).mean(), rel=1e-10)
    assert fit.dic().effective_parameters == pytest.approx(2, abs=0.25)

    def without(i):
        keep = np.arange(len(OLD)) != i
        return stats.multivariate_normal(cov=SIGMA[np.ix_(keep, keep)]).logpdf(residuals[:, keep])

    pointwise = np.array([density(residuals) - without(i) for i in range(len(OLD))])
    expected = 2 * np.sum(pointwise.var(axis=1) - np.log(np.exp(pointwise).mean(axis=1)))
    assert fit.waic() == pytest.approx(expected, rel=1e-9)
