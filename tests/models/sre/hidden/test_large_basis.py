"""The moves that take over from 100 basis functions."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.linalg import block_diag

import spmcmc as sp
from spmcmc._kernels.sre.sketch import Sketch
from spmcmc.models.sre.hidden import sketch
from spmcmc.models.sre.hidden.laplace import Laplace
from support.counts import counts, model_of
from support.covariances import precision_at
from support.data import XY, extended, short_fit


def large_model():
    return model_of("poisson", counts("poisson", 200), basis=sp.basis.Bisquare(2, coarsest=5))


def sketch_and_exact(states, dense, monkeypatch):
    """Their log likelihoods at each state, from a sketch about the first."""
    monkeypatch.setattr(sketch, "MOST_DENSE", dense)
    monkeypatch.setattr(sketch, "FAINT_SCORE", 0)
    model = model_of("poisson", counts("poisson"), basis=sp.basis.Bisquare(2, coarsest=2))
    covariance, design = model._predictor.covariance, model._predictor.rows.matrix.toarray()
    z, kernel = np.random.default_rng(1).normal(size=len(design)), covariance.kernel()
    of_K = np.array([[*states[0][:2], *(covariance.ranges[b][states[0][2 + b]] for b in (0, 1))]])
    means = sketch.mean_blocks(covariance, sketch.visits(covariance, of_K))
    precision = design.T @ design + np.diag([0] * 20 + [1, 1])
    likeness = Sketch(kernel)
    likeness.prepare(*sketch.tables(covariance, means, precision, design.T @ z))
    rows = []
    for state in states:
        inverse = precision_at(kernel, state)
        total = np.eye(len(z)) + design @ block_diag(np.linalg.inv(inverse), 1, 1) @ design.T
        exact = stats.multivariate_normal(cov=total).logpdf(z)
        rows.append([likeness.present_height() + np.linalg.slogdet(inverse)[1] / 2, exact])
    return (rows[1:] - np.array(rows[0])).T


def test_a_sketch_that_is_all_dense_is_the_likelihood(monkeypatch):
    states = [[1, 0.5, 12, 12], [30, 0.01, 3, 20], [0.02, 4, 24, 0]]
    assert_allclose(*sketch_and_exact(states, 20, monkeypatch), atol=1e-6)


def test_any_other_has_its_gradient(monkeypatch):
    states = [[1, 0.5, 12, 9], [1 + 1e-5, 0.5, 12, 9], [1, 0.5 + 1e-5, 12, 9]]
    assert_allclose(*sketch_and_exact(states, 3, monkeypatch), rtol=1e-3)


def test_the_drift_follows_the_mode():
    """Where counts are sparse, the intercept must fall by about half of what σξ² gains."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"s": np.arange(2000), "z": rng.poisson(0.05, 2000)})
    data = sp.SRE("z ~ 1", table, "s", family="poisson", priors={"K": 0})._predictor.rows
    laplace = Laplace(data, data.likelihood(), data.coef_prior)
    (low, *_), (gamma, root, _), (high, *_) = (
        laplace.mode(np.array([0.0, -1]), np.empty((0, 0)), fine, 1, 1e-10)
        for fine in (0.1, 0.2, 0.3)
    )
    drift = laplace.drift(gamma, root @ root.T, 0.2, 1)
    assert_allclose(drift, (high - low)[:1] / 0.2, rtol=0.01)
    assert_allclose(drift, -0.5, rtol=0.1)


@pytest.mark.parametrize("warmup", [0, 60])
def test_a_saved_fit_extends_as_if_it_had_never_stopped(warmup, tmp_path):
    model = large_model()
    fit = short_fit(model, 5, warmup=warmup)
    assert fit._run.states[0]["visits"].any() == bool(warmup)
    fit.save(tmp_path / "fit.nc")
    whole = short_fit(model, 10, warmup=warmup)
    assert_allclose(extended(sp.load(tmp_path / "fit.nc"), 5)._run.draws, whole._run.draws, 1e-6)


def test_a_fit_that_was_saved_with_no_sketch_extends():
    model = large_model()
    run = short_fit(model, 5)._run
    states = [{k: own[k] for k in own.keys() - {"visits", "walk_length"}} for own in run.states]
    longer = extended(model._fit(dataclasses.replace(run, states=states)), 20)
    assert (longer.posterior["K_variance"][:, 5:].std("draw") > 0).all()


def test_a_sketch_that_serves_badly_is_given_up(monkeypatch):
    def misleading(*arguments):
        scores, *rest = sketch.tables(*arguments)
        return 30 * scores, *rest

    monkeypatch.setattr("spmcmc.models.sre.hidden.chain.tables", misleading)
    (state,) = short_fit(large_model(), 1, chains=1, warmup=100)._run.states
    assert not state["visits"].any()


@pytest.mark.slow
@pytest.mark.parametrize("family", ["binary", "poisson"])
def test_a_default_fit_converges_where_each_row_says_little(family):
    rng = np.random.default_rng(1)
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(50.0), np.arange(50.0)))
    waves = rng.normal(size=(2, 300)) / np.abs(rng.normal(size=300)) / 8
    field = np.cos(np.c_[x, y] @ waves + rng.uniform(0, 2 * np.pi, 300)).sum(axis=1) / 150**0.5
    presences = rng.binomial(1, special.expit(1.5 * field))
    z = presences if family == "binary" else rng.poisson(np.exp(field - 2))
    model = sp.SRE("z ~ 1", pd.DataFrame({"x": x, "y": y, "z": z}), XY, family=family)
    assert len(model.basis) > 300
    summary = model.sample(seed=1, progress=False).summary()
    assert summary["ess_bulk"].min() > 400
    assert summary["r_hat"].max() < 1.01
