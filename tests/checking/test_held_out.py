"""Leave-one-out, cross-validation, log scores and comparisons."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spmcmc as sp
from spmcmc.checking.folds import folds_of
from spmcmc.checking.weights import importance_weights
from spmcmc.results.prediction import log_densities
from support.data import XY, short_fit, survey

RNG = np.random.default_rng(0)
TABLE = survey(36).assign(
    w=RNG.uniform(1, 3, 36), k=lambda t: RNG.poisson(np.exp(t["z"] - 2 * t["a"]))
)
TABLE = TABLE.assign(e=np.exp(TABLE["z"]), g=list("abc") * 12).set_axis(range(100, 136))
KNOWN = {"variance": 1, "range": 0.5, "noise_variance": 0.25}
QUICK = {"progress": False, "draws": 500}


def fitted(formula="z ~ a", table=TABLE, draws=4, **keywords):
    return short_fit(sp.GP(formula, table, XY, **keywords), draws, warmup=None)


def test_with_known_parameters_loo_is_brute_force():
    options = {"priors": KNOWN, "weights": "w"}
    found = fitted(**options).loo(level=0.8, exceeds=1)
    each = [
        fitted(table=TABLE.drop(i), **options).predict(TABLE.loc[[i]], level=0.8, exceeds=1)
        for i in TABLE.index
    ]
    assert_allclose(
        found.table.drop(columns="pareto_k"),
        pd.concat(one.table for one in each),
        rtol=1e-6,
        atol=1e-8,
    )
    assert found.log_score() == pytest.approx(np.mean([one.log_score(TABLE["z"]) for one in each]))
    assert found.score().equals(found.score(TABLE["z"]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "formula", "keywords"),
    [
        (sp.GP, "z ~ a", {}),
        (sp.GP, "z ~ a + (1 | g)", {"neighbors": 35}),
        (sp.GP, "k ~ 1", {"family": "poisson"}),
        (
            sp.SRE,
            "z ~ a",
            {"basis": sp.basis.Bisquare(1, coarsest=2), "priors": {"noise_variance": 0.3}},
        ),
        (sp.SRE, "k ~ 1", {"basis": sp.basis.Bisquare(1, coarsest=2), "family": "poisson"}),
    ],
)
def test_loo_equals_refitting(build, formula, keywords):
    table, name = pd.concat([TABLE, TABLE[:4].assign(z=0.5, k=2)], ignore_index=True), formula[0]
    model = build(formula, table, XY, **keywords)
    with warnings.catch_warnings(action="ignore", category=sp.ConvergenceWarning):
        found = short_fit(model, 1000, warmup=None).loo(draws=2000)
    for row in (1, 9):  # one shares its site
        others = model._rebuilt(model._data.hiding(table.index == row))
        wanted = short_fit(others, 1000, warmup=None).predict(table[row : row + 1])
        own, (mean, sd) = found.table.loc[row], wanted.table.iloc[0, :2]
        assert own["mean"] == pytest.approx(mean, abs=0.15 * sd)
        if name == "z":  # a count's sd rests on a few draws in the tail
            assert own["sd"] == pytest.approx(sd, rel=0.05)
        only = table[name].where(table.index == row)
        assert found.log_score(only) == pytest.approx(wanted.log_score(table[name]), abs=0.1)


def test_weights_equal_those_of_arviz():
    arviz = pytest.importorskip("arviz")
    if not hasattr(arviz, "psislw"):
        pytest.skip("this ArviZ has no psislw")
    logs = np.random.default_rng(1).standard_t(3, (1000, 6)) * [0.5, 1, 1, 2, 2, 3]
    weights, shapes = importance_weights(logs)
    wanted, ks = arviz.psislw(logs.T)
    assert_allclose(shapes, ks, rtol=0.05)
    assert_allclose(weights, np.exp(wanted.T), atol=0.02)


def test_unreliable_rows_are_named_and_a_sole_level_has_no_prediction():
    wild = TABLE.assign(z=TABLE["z"] + 30 * (TABLE.index == 107))
    with pytest.warns(sp.ConvergenceWarning, match="Leaving out row 107 .*cross_validate"):
        assert fitted(table=wild, draws=500).loo().table["pareto_k"].idxmax() == 107
    found = fitted("z ~ g", TABLE.assign(g=["rare", *TABLE["g"][1:]]), priors=KNOWN).loo()
    assert list(found.table.index[found.table["mean"].isna()]) == [100]
    assert "1 row could not be held out" in repr(found)


def test_log_scores_equal_closed_forms():
    fit, new = fitted(priors=KNOWN), survey(9, seed=1)
    normal = stats.norm(*fit.predict(new).table.to_numpy().T[:2])
    plain = -normal.logpdf(new["z"]).mean()
    assert fit.predict(new).log_score(new["z"]) == pytest.approx(plain)
    for inverse, log_slope in ((np.exp, new["z"]), (lambda v: -3 * v, np.log(3))):
        found = fit.predict(new, inverse=inverse).log_score(inverse(new["z"]))
        assert found == pytest.approx(plain + np.mean(log_slope), abs=1e-5)
    assert fit.predict(new, inverse=np.exp).log_score(-np.ones(9)) == np.inf
    assert fit.loo(inverse=np.exp).log_score() == pytest.approx(
        fit.loo().log_score() + TABLE["z"].mean()
    )


def test_the_probabilities_of_counts_add_up_and_match_the_interval():
    fit, row = fitted("k ~ 1", draws=20, family="poisson"), TABLE[:1].assign(x=0.5)
    prediction = fit.predict(row)
    many = fit.predict(row.loc[[100] * 400].reset_index())
    chances = np.exp(log_densities(many, np.arange(400.0)))
    assert chances.sum() == pytest.approx(1, abs=1e-3)
    assert chances @ np.arange(400) == pytest.approx(prediction.table["mean"].item(), rel=0.05)
    assert prediction.log_score([3]) == pytest.approx(-np.log(chances[3]))
    with pytest.raises(ValueError, match="not a whole number in row 100"):
        prediction.log_score([0.5])
    with pytest.raises(TypeError, match="Give observed"):
        prediction.log_score()
    with pytest.raises(ValueError, match="pickled"):
        pickle.loads(pickle.dumps(prediction)).log_score([3])


def test_cross_validation_equals_fitting_each_fold():
    model, calls = sp.GP("z ~ a", TABLE, XY, priors=KNOWN), []
    found = model.cross_validate(by="g", progress=lambda *counts: calls.append(counts))
    each = [
        fitted(table=TABLE[TABLE["g"] != g], priors=KNOWN).predict(own)
        for g, own in TABLE.groupby("g")
    ]
    assert_allclose(found.table, pd.concat(one.table for one in each).loc[TABLE.index], rtol=1e-4)
    assert found.log_score() == pytest.approx(np.mean([one.log_score(TABLE["z"]) for one in each]))
    assert calls == [(1, 3), (2, 3), (3, 3)]
    assert pickle.loads(pickle.dumps(found)).score().equals(found.score())


def test_a_seed_fixes_it_on_any_number_of_threads():
    model = sp.GP("z ~ bs(a, df=4)", TABLE, XY)
    one, two, other = (
        model.cross_validate(3, seed=s, threads=t, **QUICK) for s, t in ((1, 1), (1, 2), (2, 2))
    )
    assert one.table.equals(two.table)
    assert not np.allclose(one.table, other.table, rtol=0.05)


def held(table, count=4, by=None, blocks=None, forward=False, formula="z ~ a", **keywords):
    data = sp.GP(formula, table, XY, **keywords)._data
    return folds_of(data, count, by, blocks, forward, np.random.default_rng(0))[0]


def test_each_way_of_splitting():
    twice = pd.concat([TABLE, TABLE.assign(z=0.0)], ignore_index=True).assign(t=np.arange(72) // 12)
    for fold in (folds := held(twice)):
        assert set(fold.rows[fold.rows < 36] + 36) == set(fold.rows[fold.rows >= 36])
        assert len(fold.training.y) == 54
    assert sorted(np.concatenate([fold.rows for fold in folds])) == list(range(72))
    for blocks in (4, True, 0.5):
        assert all(
            np.ptp(TABLE[list(XY)].iloc[f.rows], axis=0).prod() < 0.4
            for f in held(TABLE, blocks=blocks)
        )
    for options in ({"time": "t"}, {"by": "t"}):
        first, second = held(twice, 2, forward=True, **options)
        assert [set(f.training.rows["t"]) for f in (first, second)] == [{0, 1}, {0, 1, 2, 3}]
        assert [set(twice["t"][f.rows]) for f in (first, second)] == [{2, 3}, {4, 5}]


def test_rare_levels_and_whole_groups_keep_working():
    table = TABLE.assign(soil=["peat", "silt", "silt", *["clay"] * 33], farm=np.arange(36) // 6)
    found = sp.GP("z ~ soil + (1 | farm)", table, XY).cross_validate(3, **QUICK)
    assert list(table.index[found.table["mean"].isna()]) == [100]
    by_farm = sp.GP("z ~ a + (1 | farm)", table, XY).cross_validate(3, by="farm", **QUICK)
    assert np.isfinite(by_farm.log_score())


@pytest.mark.filterwarnings("ignore:Leaving out")
def test_limits_are_scored_as_limits():
    table = TABLE.assign(low=TABLE["z"] < 0, z=TABLE["z"].clip(0))
    model = sp.GP("z ~ a", table, XY, censored="low", priors=KNOWN)
    for found in (model.cross_validate(2, **QUICK), short_fit(model, 200).loo()):
        normal = stats.norm(found.table["mean"], found.table["sd"])
        wanted = -np.where(table["low"], normal.logcdf(0), normal.logpdf(table["z"])).mean()
        assert found.log_score() == pytest.approx(wanted, abs=0.05)
        assert found.score().equals(found.score(table["z"].mask(table["low"])))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "folds must be at least 2"),
        ({"folds": 99}, "at most the number of sites"),
        ({"by": "h"}, "Unknown column 'h'"),
        ({"blocks": 500}, "blocks=500.0"),
        ({"blocks": 9.0}, "Every row is in one block"),
        ({"blocks": 4, "by": "g"}, "Choose one way"),
        ({"forward": True}, "needs a model with time="),
    ],
)
def test_mistakes_in_splitting_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sp.GP("z ~ a", TABLE, XY).cross_validate(**options)


def test_compare_ranks_with_paired_errors():
    models = {"flat": ("z ~ 1", 1), "near": ("z ~ a", 1.1), "true": ("z ~ a", 1)}
    found = {k: fitted(f, priors=KNOWN | {"variance": v}).loo() for k, (f, v) in models.items()}
    table = sp.compare(found)
    assert list(table["verdict"]) == ["best", "within noise", "worse"]
    logs = {
        k: stats.norm.logpdf(TABLE["z"], p.table["mean"], p.table["sd"]) for k, p in found.items()
    }
    gaps = logs[table.index[0]] - logs["flat"]
    assert_allclose(
        table.loc["flat", ["difference", "se"]].astype(float), [gaps.mean(), stats.sem(gaps)]
    )
    assert table.loc["true", "crps"] == found["true"].score()["crps"]
    assert sp.compare(found, score="crps")["crps"].is_monotonic_increasing


def test_folds_in_threads_leave_warnings_audible(monkeypatch):
    def leaky(draws, method="bulk"):  # as when two threads' catch_warnings end out of order
        warnings.simplefilter("ignore")
        return np.full(draws.shape[2], 500.0)

    monkeypatch.setattr("spmcmc.inference.diagnostics.ess", leaky)
    before = list(warnings.filters)
    sp.GP("z ~ a", TABLE, XY, priors=KNOWN).cross_validate(2, threads=2, **QUICK)
    assert warnings.filters == before


def test_compare_minds_the_size_of_blocks():
    model = sp.GP("z ~ a", TABLE, XY, priors=KNOWN)
    found = {str(count): model.cross_validate(2, blocks=count, **QUICK) for count in (2, 18)}
    with pytest.warns(sp.DataWarning, match="of 2 in all, but .* of 18 in all"):
        sp.compare(found)


@pytest.mark.filterwarnings("ignore::spmcmc.ConvergenceWarning")
def test_compare_minds_rows_scales_and_kinds():
    logged, raw = fitted("log(e) ~ a", priors=KNOWN), fitted("e ~ a")
    with pytest.raises(ValueError, match=r"not on the same scale.*inverse="):
        sp.compare({"log": logged.loo(), "raw": raw.loo()})
    assert sp.compare({"raw": raw.loo(), "log": logged.loo(inverse=np.exp)}).index[0] == "log"
    with pytest.raises(ValueError, match="not of the same rows"):
        sp.compare({"all": raw.loo(), "some": fitted("e ~ a", TABLE[1:]).loo()})
    with pytest.warns(sp.DataWarning, match="Hold rows out in one way"):
        sp.compare({"one": logged.loo(), "other": logged.model.cross_validate(**QUICK)})
    counts = {
        "normal": fitted("k ~ 1").loo(),
        "poisson": fitted("k ~ 1", draws=20, family="poisson").loo(),
    }
    assert sp.compare(counts)["log_score"].isna().all()
    with pytest.raises(ValueError, match="Use score='crps'"):
        sp.compare(counts, score="log_score")
    new = survey(30, seed=2)
    held_back = {name: fitted(name, priors=KNOWN).predict(new) for name in ("z ~ 1", "z ~ a")}
    assert sp.compare(held_back, new["z"]).index[0] == "z ~ a"
    with pytest.raises(TypeError, match="dict of predictions"):
        sp.compare({"fit": raw})


def test_the_warning_filters_are_left_as_they_were(monkeypatch):
    def summary(fit):  # as a library does that another thread overtakes
        warnings.catch_warnings(action="ignore").__enter__()
        return pd.DataFrame({"ess_bulk": [999]})

    monkeypatch.setattr(sp.Fit, "summary", summary)
    before = list(warnings.filters)
    sp.GP("z ~ a", TABLE, XY, priors=KNOWN).cross_validate(2, **QUICK)
    assert warnings.filters == before
