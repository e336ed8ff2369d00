"""A default prediction against mixing over every draw."""

import _thread
import copy
import functools
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spmcmc as sp
from spmcmc._kernels.prediction.kriging import MOST_OBSERVATIONS
from spmcmc.results.blending import with_same_moments
from spmcmc.results.targets import Targets
from support.data import XY, short_fit, survey

TABLE = survey(60).assign(g=list("abcdef") * 10, k=lambda t: np.exp(t["z"] - 2 * t["a"]).round())
NEW = survey(40, seed=1).assign(g=list("abcz") * 10)
MODELS = {
    "exact": lambda: sp.GP("z ~ a", TABLE, XY),
    "varying": lambda: sp.GP("z ~ a", TABLE, XY, varying=["Intercept", "a"]),
    "neighbors": lambda: sp.GP("z ~ a", TABLE, XY, neighbors=8),
    "groups": lambda: sp.GP("z ~ a + (1 | g)", TABLE, XY),
    "gibbs": lambda: sp.GP("z ~ a", TABLE, XY, cov=sp.Exponential(0.5)),
    "counts": lambda: sp.GP("k ~ 1", TABLE, XY, family="poisson"),
    "sre": lambda: sp.SRE("z ~ a", survey(300), XY),
    "sre counts": lambda: sp.SRE("k ~ 1", TABLE, XY, family="poisson"),
}


@functools.cache
def fitted(name):
    return short_fit(MODELS[name](), 1000, warmup=None)


@pytest.mark.parametrize("name", MODELS)
def test_it_equals_mixing_over_all_draws(name):
    fit, kind = fitted(name), "latent" if "counts" in name else "response"
    for by in (None, "g")[: 2 - ("counts" in name)]:
        wanted = fit.predict(NEW, kind=kind, by=by, draws=2000).table
        errors = (fit.predict(NEW, kind=kind, by=by).table - wanted).abs().div(wanted["sd"], axis=0)
        assert (errors.max() < [0.02, 0.02, 0.05, 0.05]).all(), errors.max()


def test_it_takes_few_factorisations_and_no_row_depends_on_another():
    fit = fitted("exact")
    assert len(fit._blend.draws) <= 20
    assert_allclose(fit.predict(NEW[3:5]).table, fit.predict(NEW).table[3:5], rtol=1e-9)
    assert not np.allclose(fit.predict(NEW, draws=5).table, fit.predict(NEW).table, rtol=1e-3)


def test_simulated_averages_agree_with_exact_ones():
    fit = fitted("groups")
    exact, simulated = (fit.predict(NEW, by="g", inverse=own).table for own in (None, np.positive))
    assert ((simulated - exact).abs().div(exact["sd"], axis=0).max() < [0.08, 0.08, 0.3, 0.3]).all()


def test_a_few_rows_keep_the_moments_of_many():
    rows = np.random.default_rng(0).gamma(2, size=(50, 3)) @ np.triu(np.ones((3, 3)))
    few = with_same_moments(rows)
    assert len(few) == 4
    assert_allclose(few.mean(axis=0), rows.mean(axis=0))
    assert_allclose(np.cov(few.T, ddof=0), np.cov(rows.T, ddof=0))


def test_a_long_prediction_shows_progress_and_can_be_interrupted(monkeypatch, capsys):
    fit, many, calls = fitted("exact"), NEW.sample(60_000, replace=True, random_state=0), []
    fit.predict(many, draws=2, progress=lambda *counts: calls.append(counts))
    assert calls == [(25_000, 60_000), (50_000, 60_000), (60_000, 60_000)]
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("spmcmc.results.predicting.PATIENCE", 1e-9)
    fit.predict(many, draws=2)
    assert "Predicting" in capsys.readouterr().err

    def interrupt(done, total):
        calls.append(done)
        _thread.interrupt_main()
        time.sleep(0)

    with pytest.raises(KeyboardInterrupt):
        fit.predict(many, draws=2, progress=interrupt)
    assert len(calls) == 4


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov": sp.Matern(1.5).anisotropic(2, 0.3), "varying": ["a"]},
        {"cov": sp.Matern(2.5), "weights": "w"},
        {"cov": sp.Exponential().anisotropic(), "coords": (*XY, "w")},
    ],
)
def test_single_precision_kriging_equals_double(options):
    table = TABLE.assign(w=np.linspace(1, 2, 60), z=1e9 * TABLE["z"], x=TABLE["x"] + 5e6)
    fit = short_fit(sp.GP("z ~ a", table, **{"coords": XY, **options}), 5)
    new = np.vstack(
        [fit._data.points[:5], fit._data.points[5:24] + 0.05, fit._data.points[:1] + 1e9]
    )
    targets, solver = Targets(new, fit._data.design[:25]), copy.copy(fit._predictor.solver)
    (exact,) = solver.marginals(fit._pooled(), targets)
    solver.may_round = True
    (quick,) = solver.marginals(fit._pooled(), targets)
    assert_allclose((quick.mean - exact.mean) / exact.variance**0.5, 0, atol=1e-3)
    assert_allclose(quick.variance**0.5, exact.variance**0.5, rtol=1e-3)
    assert np.array_equal(quick.variance, exact.variance) == (MOST_OBSERVATIONS == 0)


@pytest.mark.parametrize("term", ["Intercept", "a"])
def test_so_does_the_surface_of_a_coefficient(term):
    fit = fitted("varying")
    wanted = fit.surface(term, NEW, draws=2000).table
    errors = (fit.surface(term, NEW).table - wanted).abs().div(wanted["sd"], axis=0)
    assert (errors.max() < [0.02, 0.02, 0.05, 0.05]).all(), errors.max()
