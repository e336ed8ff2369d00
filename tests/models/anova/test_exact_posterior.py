"""With every K and σε² fixed, against the dense Gaussian posterior."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import spmcmc as sp
from reference.anova import posterior
from spmcmc.models.anova.layout import level_codes
from support.data import short_fit
from support.factorial import BASIS, XY, crossed, ensemble
from support.monte_carlo import LIMIT

NOISE, N = 0.3, 9
TWO_WAY = {"a": ["hi", "lo"], "b": ["p", "q", "r", "s"]}
THREE_WAY = {"a": ["hi", "lo"], "c": [1, 2], "b": ["p", "q", "r"]}
DESIGNS = {
    "the paper's": ("a * b", TWO_WAY, {"b": {"mild": ["p", "r"], "wild": ["q", "s"]}}),
    "three-way": ("a * c * b", THREE_WAY, None),
    "chosen interactions": ("a + c + b + a:b", THREE_WAY, None),
    "nested": ("a + a:b", TWO_WAY, None),
}


class Case:
    """One cell is missing, and so are a fifth of the other pixels."""

    def __init__(self, name):
        formula, self.levels, self.groups = DESIGNS[name]
        table = ensemble(N, **self.levels)
        self.everything = table.drop(columns="z")
        self.data = table[:-N][np.random.default_rng(1).uniform(size=len(table) - N) > 0.2]
        options = {"basis": BASIS, "weights": "v", "groups": self.groups}
        free = sp.SpatialANOVA(f"z ~ {formula}", self.data, XY, **options)
        roots = np.random.default_rng(2).normal(size=(9, 5, 7)) / 3
        self.K = {name: r @ r.T for name, r in zip(free.priors["K"], roots, strict=False)}
        self.model = free._rebuilt(priors={"K": self.K, "noise_variance": NOISE})
        self.fit = short_fit(self.model, 2000, warmup=0)
        self.mean, self.covariance = self.dense(self.everything)

    def K_of(self, term, levels):
        name = ":".join(term)
        if self.groups and "b" in term:
            name += "(mild)" if levels[-1] in "pr" else "(wild)"
        return self.K[name]

    def dense(self, targets, data=None):
        data, terms = self.data if data is None else data, [t.split(":") for t in self.model.terms]
        prior = {"basis": BASIS, "K_of": self.K_of, "terms": terms}
        return posterior(data, targets, NOISE * data["v"], XY, **prior)

    def check(self, table, rows):
        assert_allclose(table["mean"], rows @ self.mean, atol=1e-9)
        assert_allclose(table["sd"] ** 2, np.diag(rows @ self.covariance @ rows.T), atol=1e-9)

    def in_site_order(self, prediction):
        return prediction.table.loc[pd.MultiIndex.from_frame(self.everything[XY][:N])]


@pytest.fixture(scope="module", params=DESIGNS)
def case(request):
    return Case(request.param)


def test_means_effects_and_contrasts(case):
    a, b = (np.eye(len(case.levels[factor])) for factor in "ab")
    between = [0.5, 0.5] if "c" in case.levels else [1]
    fit, last = case.fit, case.levels["b"][-1]
    for prediction, for_a, for_b in [
        (fit.mean(), a.mean(0), b.mean(0)),
        (fit.mean({"a": "lo", "b": last}), a[1], b[-1]),
        (fit.contrast({"a": {"hi": 1, "lo": -1}}), a[0] - a[1], b.mean(0)),
        (fit.contrast({"b": {"p": 2, "q": 1}, "a": "hi"}), a[0], 2 * b[0] + b[1]),
        (fit.contrast([{"b": "p"}, {"b": {"q": -1}}]), a.mean(0), b[0] - b[1]),
        (fit.effect({"b": "q"}), a.mean(0), b[1] - b.mean(0)),
        (fit.effect({"b": "q", "a": "lo"}), a[1] - a.mean(0), b[1] - b.mean(0)),
    ]:
        weights = np.kron(np.kron(for_a, between), for_b)
        case.check(case.in_site_order(prediction), np.kron(weights, np.eye(N)))


def test_every_cell_and_its_averages(case):
    case.check(case.fit.predict(case.everything, kind="mean").table, np.eye(len(case.mean)))
    shares = pd.get_dummies(case.everything["b"], dtype=float).to_numpy().T
    shares = shares / shares.sum(axis=1, keepdims=True)
    case.check(case.fit.predict(case.everything, kind="mean", by="b").table, shares)
    variances = np.diag(case.covariance) + NOISE * case.everything["v"]
    responses = case.fit.predict(case.everything, exceeds=3).table
    assert_allclose(responses["sd"] ** 2, variances)
    assert_allclose(responses["probability"], norm.sf(3, case.mean, variances**0.5), atol=1e-3)


def test_a_contrast_averaged_over_regions(case):
    sites = case.everything[XY][:N].assign(side=list("eweeweewe"))
    shares = pd.get_dummies(sites["side"]).pipe(lambda d: d / d.sum()).to_numpy().T
    half = len(case.mean) // N // 2
    table = case.fit.contrast({"a": {"hi": 1, "lo": -1}}, sites, by="side").table
    case.check(table, np.kron(np.repeat([1, -1], half) / half, shares))


def test_a_contrast_at_new_sites(case):
    sites = pd.DataFrame({"x": [0.1, 0.7], "y": [0.4, 0.6]}, index=["u", "w"])
    mean, covariance = case.dense(crossed(sites, **case.levels))
    half = len(mean) // 4
    rows = np.kron(np.repeat([1, -1], half) / half, np.eye(2))
    table = case.fit.contrast({"a": {"hi": 1, "lo": -1}}, sites).table
    assert list(table.index) == ["u", "w"]
    assert_allclose(table["mean"], rows @ mean, atol=1e-9)
    assert_allclose(table["sd"] ** 2, np.diag(rows @ covariance @ rows.T), atol=1e-9)


def test_the_kernels_draws(case):
    """They are independent, so whitened they are standard normal."""
    draws = case.fit.simulate(case.everything, 4000, kind="mean", seed=1) - case.mean
    values, vectors = np.linalg.eigh(case.covariance)
    used = values > 1e-9
    assert np.abs(draws @ vectors[:, ~used]).max() < 1e-4
    scores = draws @ vectors[:, used] / np.sqrt(values[used])
    assert np.abs(scores.mean(axis=0)).max() * 4000**0.5 < LIMIT
    assert np.abs((scores**2).mean(axis=0) - 1).max() * 2000**0.5 < LIMIT


def test_the_likelihoods(case):
    """Given the effects, with the baseline integrated out numerically."""
    model, draw = case.model, case.fit._thinned(1)
    cells = (
        model._problem.design.indicators(level_codes(model._data, case.data))
        @ model._predictor.effects(draw)[0]
    )
    left = case.data["z"] - np.vecdot(BASIS.evaluate(case.data[XY]).toarray(), cells)
    grid, step = np.linspace(-9, 15, 600, retstep=True)
    densities = norm.pdf(grid[:, None], left, np.sqrt(NOISE * case.data["v"]))
    site = pd.factorize(case.data["x"])[0]
    whole = np.array([densities[:, site == k].prod(axis=1) for k in range(N)]).T
    assert_allclose(model._predictor.deviance(draw), -2 * np.log(step * whole.sum(axis=0)).sum())
    others = np.divide(whole[:, site], densities, where=densities > 0, out=0 * densities)
    expected = np.log(whole.sum(axis=0)[site] / others.sum(axis=0))
    assert_allclose(model._predictor.pointwise_log_likelihood(draw)[0], expected, atol=1e-8)
