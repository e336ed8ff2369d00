import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spmcmc as sp
from reference.families import distribution, fine_posterior, log_density
from support.counts import FAMILIES, counts, model_of
from support.data import XY, extended, short_fit, survey
from support.monte_carlo import LIMIT, mean_and_error


@pytest.mark.parametrize("scheme", ["asis", "cp", "ncp", "pcp"])
def test_each_scheme_has_the_exact_posterior(scheme):
    table, priors = counts("poisson", 12), {"K": 0, "coef": sp.priors.Normal(0, 1)}
    priors["fine_variance"] = sp.priors.UniformSD(2)
    model = model_of("poisson", table, "z ~ 1", priors=priors)
    posterior = short_fit(model, 4000, warmup=200, scheme=scheme).posterior
    coef, sd = np.meshgrid(np.linspace(-3, 3, 40), (np.arange(40) + 0.5) / 20)
    nodes = np.linspace(-6, 6, 161)
    weights = stats.norm.pdf(nodes)
    hidden, chances = coef[..., None] + sd[..., None] * nodes, stats.norm.pdf(coef)
    for z, size in table[["z", "size"]].to_numpy():
        chances *= np.exp(log_density("poisson", "log", z, hidden, size, 1)) @ weights
    exact = [np.average(value, weights=chances) for value in (coef, coef**2, sd, sd**2)]
    coef, sd = posterior["coef"].values[..., 0], posterior["fine_variance"].values ** 0.5
    mean, error = mean_and_error(np.stack([coef, coef**2, sd, sd**2], axis=2))
    assert np.abs((mean - exact) / error).max() < LIMIT


@pytest.mark.parametrize("name", FAMILIES)
def test_predictions_at_an_observed_site_and_a_new_one(name):
    table = counts(name, 12, repeated=1)
    fixed = {"K": 0, "coef": [0.2, 0.5], "fine_variance": 0.6}
    fixed |= {"shape": 3.0} if name in ("gamma", "negative binomial") else {}
    model = model_of(name, table, priors=fixed, fine_weights="v")
    fit, own, rows = short_fit(model, 5), (model.family, model.link), table.iloc[[0, 11]]
    new = pd.concat([table[:1], table[:1].assign(x=5.0)], ignore_index=True).assign(size=6)
    latent = fit.predict(new, kind="latent", exceeds=0.1).table
    mean, response = fit.predict(new, kind="mean").table, fit.predict(new, exceeds=2).table
    joint = fit.simulate(new, 4000, seed=1)
    for i, seen in enumerate([rows, rows[:0]]):
        given = seen["z"], 0.2 + 0.5 * seen["a"], seen["size"], 3.0, 0.6 * table["v"][0]
        fine, chances, _ = fine_posterior(*own, *given)
        hidden = 0.2 + 0.5 * table["a"][0] + fine
        centre = chances @ hidden
        sd = np.sqrt(chances @ (hidden - centre) ** 2)
        ends = np.interp([0.025, 0.975], chances.cumsum(), hidden)
        assert_allclose(latent.iloc[i, :4], [centre, sd, *ends], atol=0.02 * sd)
        assert latent["probability"][i] == pytest.approx(chances @ (hidden > 0.1), abs=0.005)
        datum = distribution(*own, hidden, 6, 3.0)
        centre = chances @ datum.mean()
        sd = np.sqrt(chances @ datum.moment(2) - centre**2)
        assert mean["mean"][i] == pytest.approx(centre, rel=0.005)
        assert_allclose(response.iloc[i, :2], [centre, sd], rtol=0.03)
        error = 0.5 / 2000**0.5
        assert abs(response["probability"][i] - chances @ datum.sf(2)) < LIMIT * error
        assert abs(joint[:, i].mean() - centre) < LIMIT * sd / 4000**0.5
    assert name == "gamma" or (response[["lower", "upper"]] % 1 == 0).all(axis=None)


def test_averages_over_regions_and_parts():
    table = counts("poisson").assign(side=["west", "east"] * 15)
    fit = short_fit(model_of("poisson", table), 100)
    rows, regions = fit.predict(kind="mean").table, fit.predict(kind="mean", by="side").table
    gap = regions["mean"] - rows["mean"].groupby(table["side"]).mean()
    assert (gap.abs() < LIMIT * regions["sd"] / 2000**0.5).all()
    parts = sum(fit.component(part).table["mean"] for part in ("trend", "smooth", "fine"))
    assert_allclose(parts, fit.predict(kind="latent").table["mean"], atol=1e-9)
    fit.predict(table.drop(columns="size"), kind="latent")
    with pytest.raises(ValueError, match="needs each row's exposure"):
        fit.predict(table.drop(columns="size"))


def with_value(name, column, value):
    table = counts(name).set_axis(range(100, 130))
    return table.assign(**{column: table[column].astype(float).mask(table.index == 107, value)})


@pytest.mark.parametrize(
    ("name", "column", "value", "message"),
    [
        ("poisson", "z", -1, "z is negative in row 107"),
        ("negative binomial", "z", 2.5, "not a whole number in row 107"),
        ("poisson", "z", 3e12, "is above 1e.12 in row 107"),
        ("poisson", "size", 0, "exposure 'size' must be positive.* row 107"),
        ("poisson", "size", np.nan, "'size' is missing in row 107"),
        ("logit", "z", 9, "exceeds the number of trials.* row 107"),
        ("logit", "z", 0.5, "is a proportion.* row 107"),
        ("probit", "size", 8.5, "trials 'size' must be whole.* row 107"),
        ("gamma", "z", 0, "is not positive in row 107"),
        ("gamma", "size", -2, "weights 'size' must be positive.* row 107"),
    ],
)
def test_impossible_data_are_named(name, column, value, message):
    with pytest.raises(ValueError, match=message):
        model_of(name, with_value(name, column, value))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "poison"}, "Did you mean 'poisson'"),
        ({"link": "logit"}, "poisson link"),
        ({"trials": "size"}, "takes exposure=, and has no use for trials="),
        ({"family": "gaussian"}, "takes weights=, and has no use for exposure="),
        ({"exposure": "sise"}, "Did you mean 'size'"),
        ({"exposure": np.ones(30)}, "exposure must be the name of a column"),
        ({"priors": {"noise_variance": 1}}, "priors key"),
        ({"fine_weights": "size"}, "need one value of the fine_weights"),
    ],
)
def test_mistaken_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model_of("poisson", counts("poisson", repeated=5), **options)


def test_mistaken_requests():
    model = model_of("poisson", counts("poisson"), priors={"fine_variance": 0})
    with pytest.raises(ValueError, match="centred scheme cannot move"):
        model.sample(scheme="cp")
    with pytest.raises(ValueError, match=r"mean in row 107 is over e\^30"):
        short_fit(model).predict(with_value("poisson", "a", 1e4))
    with pytest.raises(ValueError, match="needs Gaussian data"):
        model.estimate("moments")
    with pytest.raises(ValueError, match="scheme"):
        sp.SRE("z ~ a", counts("poisson"), XY).sample(scheme="cp")


def extreme(case):
    table, rng = counts("poisson", 120), np.random.default_rng(2)
    west = table["x"] < 0.5
    if case == "zeros":
        return table.assign(z=table["z"].mask(west, 0), west=west), "z ~ west", "poisson"
    if case == "one count":
        return table.assign(z=(table.index == 3) * 1), "z ~ a", "negative_binomial"
    if case == "millions":
        return table.assign(z=rng.poisson(1e8 * np.exp(table["hidden"]))), "z ~ a", "poisson"
    if case == "zeros and millions":
        return table.assign(z=rng.poisson(5e6 * ~west)), "z ~ 1", "poisson"
    return table.assign(z=table["a"] > 0 if case == "separated" else west), "z ~ a", "binary"


@pytest.mark.filterwarnings("ignore::spmcmc.ConvergenceWarning")
@pytest.mark.parametrize(
    "case", ["zeros", "one count", "millions", "zeros and millions", "separated", "split map"]
)
def test_extreme_data_give_finite_answers_that_follow_them(case):
    table, formula, family = extreme(case)
    model, z = sp.SRE(formula, table, XY, family=family), table["z"].astype(float)
    for result in (short_fit(model, 100, warmup=100), model.estimate(iterations=40)):
        predicted = result.predict(draws=40).table
        assert np.isfinite(predicted).all(axis=None)
        assert z.between(predicted["lower"], predicted["upper"]).mean() > 0.95
        assert (predicted["mean"] - z).abs().mean() < 0.1 * max(z.mean(), 1)


def test_the_units_of_a_positive_response_change_nothing():
    table = counts("gamma")
    scaled = table.assign(z=table["z"] * 1e6)
    usual, other = (short_fit(model_of("gamma", t), 5, warmup=5) for t in (table, scaled))
    assert_allclose(other.predict().table / 1e6, usual.predict().table, rtol=1e-4)


def test_successes_never_exceed_their_trials():
    table = counts("logit")
    assert (short_fit(model_of("logit", table)).predict().table["upper"] <= table["size"]).all()


def test_memory_does_not_grow_as_draws_times_rows():
    table = pd.concat([counts("poisson", 50, seed=seed) for seed in range(20)], ignore_index=True)
    model = model_of("poisson", table, priors={"K": np.eye(4)})
    short_fit(model, 5)
    tracemalloc.start()
    try:
        short_fit(model, 1500, chains=1)
        assert tracemalloc.get_traced_memory()[1] < 1500 * 1000 * 8 / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "K"),
    [
        ("gamma", sp.priors.BlockExponential()),
        ("probit", sp.priors.GivensAngle()),
        ("negative binomial", sp.priors.InverseWishart()),
        ("logit", sp.priors.ScaledIdentity()),
        ("poisson", np.eye(4)),
        ("poisson", 0),
    ],
    ids=["blocks", "Givens", "Wishart", "identity", "known", "none"],
)
def test_every_prior_saves_and_carries_on(name, K, tmp_path):
    model = model_of(name, counts(name, repeated=4), priors={"K": K}, fine_weights="v")
    short_fit(model, 10).save(tmp_path / "fit.nc")
    longer, at_once = extended(sp.load(tmp_path / "fit.nc"), 10), short_fit(model, 20)
    assert longer.posterior.identical(at_once.posterior)
    assert longer.predict().table.equals(at_once.predict().table)
    assert_allclose(longer.K, at_once.K)


@pytest.mark.slow
def test_defaults_converge_on_the_tokyo_deaths():
    areas = sp.datasets.tokyo()
    model = sp.SRE("deaths ~ unemployment", areas, XY, family="poisson", exposure="expected")
    assert model.sample(seed=1, progress=False).summary()["r_hat"].max() < 1.01


def test_gamma_zeros_are_not_to_be_dropped():
    table = survey(30)
    table["z"] = table["z"].clip(lower=0)
    with pytest.raises(ValueError, match=r"two-part.*I\(z > 0\).*binomial") as caught:
        sp.SRE("z ~ a", table, XY, family="gamma")
    assert "leave them empty" not in str(caught.value)
    assert sp.SRE("I(z > 0) ~ a", table, XY, family="binomial").n_observed == len(table)
