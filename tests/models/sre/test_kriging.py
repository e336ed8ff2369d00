"""Kriging, the sampler and the criteria against dense algebra, with K and the variances known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spmcmc as sp
from reference import gp
from reference.sre import process_covariance
from support.data import XY, design_of, short_fit, sites_of, survey
from support.monte_carlo import LIMIT

RNG = np.random.default_rng(0)
FINE, NOISE = 0.2, 0.3
OLD = survey(90)
OLD.loc[80:, list(XY)] = sites_of(OLD)[[0, 0, *range(1, 9)]]
NEW = pd.concat([survey(6, seed=1), OLD.iloc[[0, 80, 20]]], ignore_index=True)
NEW = NEW.assign(v=RNG.uniform(0.5, 2, 9), region=list("aabbbcccc"))
WEIGHTS = {"equal": 1.0, "few": RNG.choice([0.5, 1, 4], 90), "continuous": RNG.lognormal(0, 2, 90)}
K = np.cov(RNG.normal(size=(16, 30)))


class Case:
    def __init__(self, weights):
        self.table = OLD.assign(v=weights)
        self.model = self.build(fine_variance=FINE)
        self.s, self.y = self.model.basis.evaluate(sites_of(OLD)).toarray(), OLD["z"].to_numpy()
        self.errors = process_covariance(self.s, sites_of(OLD), self.s, sites_of(OLD), 0 * K, FINE)
        self.errors += NOISE * np.diag(self.table["v"])
        self.sigma = self.errors + self.s @ K @ self.s.T

    def build(self, **priors):
        priors = {"K": K, "noise_variance": NOISE, **priors}
        return sp.SRE(
            "z ~ a", self.table, XY, basis=sp.basis.Bisquare(1), weights="v", priors=priors
        )

    def exact(self, trend=1, smooth=1, fine=1, noise=1):
        s, sites = self.model.basis.evaluate(sites_of(NEW)).toarray(), sites_of(NEW)
        cross = process_covariance(s, sites, self.s, sites_of(OLD), smooth * K, fine * FINE)
        own = process_covariance(s, sites, s, sites, smooth * K, fine * FINE)
        own += noise * NOISE * np.diag(NEW["v"])
        return gp.universal_kriging(
            self.sigma, design_of(OLD), self.y, cross, trend * design_of(NEW), own
        )


@pytest.fixture(scope="module", params=WEIGHTS)
def case(request):
    return Case(WEIGHTS[request.param])


def assert_moments(table, mean, covariance):
    assert_allclose(table["mean"], mean, atol=1e-9)
    assert_allclose(table["sd"], np.sqrt(covariance.diagonal()), atol=1e-9)


def test_kriging_equals_the_dense_formulas(case):
    estimate = case.model.estimate()
    assert_moments(estimate.predict(NEW).table, *case.exact())
    assert_moments(estimate.predict(NEW.drop(columns="v"), kind="mean").table, *case.exact(noise=0))
    for part in ("trend", "smooth", "fine"):
        only = {"trend": 0, "smooth": 0, "fine": 0, "noise": 0, part: 1}
        assert_moments(estimate.component(part, NEW).table, *case.exact(**only))
    _, coef, _ = gp.integrate_coefs(case.sigma, design_of(OLD), case.y, np.zeros(2), np.zeros(2))
    assert_allclose(estimate.coef, coef, rtol=1e-9)
    density = stats.multivariate_normal(design_of(OLD) @ coef, case.sigma).logpdf(case.y)
    assert estimate.log_likelihood[-1] == pytest.approx(density, abs=1e-8)


def test_fine_weights_scale_each_sites_fine_variance():
    old, new = (table.assign(v=0.5 + 3 * table["x"]) for table in (OLD, NEW))
    priors = {"K": K, "noise_variance": NOISE, "fine_variance": FINE}
    model = sp.SRE("z ~ a", old, XY, basis=sp.basis.Bisquare(1), fine_weights="v", priors=priors)

    def covariance(first, second):
        s, t = ((model.basis.evaluate(sites_of(x)).toarray(), sites_of(x)) for x in (first, second))
        return process_covariance(*s, *t, K, FINE * second["v"].to_numpy())

    sigma, cross = covariance(old, old) + NOISE * np.eye(90), covariance(new, old)
    given = design_of(old), old["z"].to_numpy(), cross, design_of(new), covariance(new, new)
    exact = gp.universal_kriging(sigma, *given)
    assert_moments(model.estimate().predict(new, kind="mean").table, *exact)


def test_averages_and_joint_draws(case):
    (mean, covariance), fit = case.exact(), short_fit(case.model)
    weights = pd.get_dummies(NEW["region"]).pipe(lambda d: d / d.sum()).to_numpy().T
    assert_moments(
        fit.predict(NEW, by="region").table, weights @ mean, weights @ covariance @ weights.T
    )
    draws = fit.simulate(NEW, 10_000, seed=1)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    assert np.abs(white.mean(axis=1)).max() < LIMIT / 100
    assert np.abs(np.cov(white) - np.eye(len(NEW))).max() < LIMIT * np.sqrt(2) / 100


def test_predictions_from_draws_agree_with_the_exact_ones(case):
    nearly_fixed = sp.priors.Uniform(FINE - 1e-9, FINE + 1e-9)
    fit = short_fit(case.build(fine_variance=nearly_fixed), 5000)
    mean, covariance = case.exact(noise=0)
    weights = pd.get_dummies(NEW["region"]).pipe(lambda d: d / d.sum()).to_numpy().T
    for by, w in ((None, np.eye(len(NEW))), ("region", weights)):
        table = fit.predict(NEW, kind="mean", by=by, draws=10_000).table
        sd = np.sqrt((w @ covariance @ w.T).diagonal())
        assert np.abs((table["mean"] - w @ mean) / sd).max() < LIMIT / 100
        assert_allclose(table["sd"], sd, rtol=LIMIT / np.sqrt(20_000))


def test_coefficients_take_normal_priors_and_fixed_values(case):
    priors = {"Intercept": sp.priors.Normal(3, 0.2), "a": 1.5}
    draws = (
        short_fit(case.build(coef=priors, fine_variance=FINE), 5000).posterior["coef"].to_numpy()
    )
    x, y = design_of(OLD, 1), case.y - 1.5 * OLD["a"].to_numpy()
    _, mean, spread = gp.integrate_coefs(case.sigma, x, y, np.array([3.0]), np.array([25.0]))
    assert (draws[..., 1] == 1.5).all()
    assert draws[..., 0].mean() == pytest.approx(
        mean.item(), abs=LIMIT * spread.item() ** 0.5 / 100
    )
    assert draws[..., 0].var() == pytest.approx(spread.item(), rel=LIMIT * np.sqrt(2) / 100)


def test_information_criteria(case):
    fit = short_fit(case.model, 20)
    coefs, etas = (fit.posterior[name].to_numpy().reshape(40, -1) for name in ("coef", "eta"))
    residuals = case.y - coefs @ design_of(OLD).T - etas @ case.s.T
    density = stats.multivariate_normal(cov=case.errors).logpdf
    expected = 2 * density(residuals.mean(axis=0)) - 4 * density(residuals).mean()
    assert fit.dic() == pytest.approx(expected, rel=1e-9)
    precision = np.linalg.inv(case.errors)
    sds = precision.diagonal() ** -0.5
    pointwise = stats.norm.logpdf(residuals @ precision * sds**2, scale=sds)
    expected = 2 * np.sum(pointwise.var(axis=0) - np.log(np.exp(pointwise).mean(axis=0)))
    assert fit.waic() == pytest.approx(expected, rel=1e-9)
    assert_allclose(fit.K, K, atol=1e-10)


def test_with_the_true_k_the_simulated_error_is_the_exact_one():
    line, basis = np.arange(1, 257), sp.basis.WWavelet(3, coarsest=8)
    true_k = basis.calibrate(line, sp.Exponential.from_scale(25), variance=0.95)
    variances, gap = {"fine_variance": 0.05, "noise_variance": 0.1}, (line >= 95) & (line <= 145)
    errors = []
    for seed in range(80):
        data = basis.simulate(line, true_k, seed=seed, **variances).assign(s=line)
        data["z"] = data["observed"].mask(gap)
        model = sp.SRE(
            "z ~ 1", data, "s", basis=basis, priors={"coef": 0, "K": true_k, **variances}
        )
        table = short_fit(model, 1, chains=1, warmup=0).predict(kind="mean").table
        errors.append(((table["mean"] - data["process"]) ** 2).groupby(gap).mean())
    exact = (table["sd"] ** 2).groupby(gap).mean()
    assert (
        np.abs(np.mean(errors, axis=0) - exact) < 3 * np.std(errors, axis=0) / np.sqrt(80)
    ).all()
