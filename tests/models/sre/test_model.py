import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spmcmc as sp
from reference.sre import angle_of_logit, from_angles
from spmcmc.basis import Bisquare, Custom, WWavelet
from spmcmc.priors import BlockExponential, GivensAngle, InverseWishart, ScaledIdentity
from support.data import XY, extended, short_fit, survey
from support.monte_carlo import LIMIT, mean_and_error

PRIORS = [BlockExponential(), ScaledIdentity(), InverseWishart(), GivensAngle()]
TRUE_K = np.diag([1.0] * 16 + [0.3] * 64)
TABLE = survey(150).assign(v=np.linspace(0.5, 2, 150))


def name_of(value):
    return type(value).__name__


def simulated(n, seed=0):
    rng = np.random.default_rng(seed)
    sites = pd.DataFrame(rng.uniform(size=(n, 2)), columns=list(XY))
    data = Bisquare(2).simulate(sites, TRUE_K, fine_variance=0.2, noise_variance=0.1, seed=rng)
    return data.join(sites).assign(z=data["observed"] + 3)


@pytest.mark.slow
def test_defaults_converge_on_the_house_sales():
    fit = sp.SRE("log(price) ~ log(sqft)", sp.datasets.baltimore(), XY).sample(
        seed=1, progress=False
    )
    assert fit.summary()["ess_bulk"].min() > 400
    assert "noise_variance taken from the variogram's intercept" in repr(fit)
    assert dict(fit.posterior["eta"].sizes) == {
        "chain": 4,
        "draw": 1000,
        "basis": len(fit.model.basis),
    }


def test_the_variances_have_their_exact_posterior():
    priors = {"K": ScaledIdentity(), "coef": 0, "noise_variance": 0.3}
    model = sp.SRE("z ~ 1", TABLE[:25], XY, basis=Bisquare(1), weights="v", priors=priors)
    s, z = model.basis.evaluate(TABLE[list(XY)][:25]).toarray(), TABLE["z"][:25].to_numpy()
    sds = np.stack(np.meshgrid(*[np.arange(0.04, 12, 0.08)] * 2), axis=-1).reshape(-1, 2)
    sigma = sds[:, 0, None, None] ** 2 * np.eye(25) + sds[:, 1, None, None] ** 2 * (s @ s.T)
    sigma += 0.3 * np.diag(TABLE["v"][:25])
    scales = [model.priors[name].scale for name in ("fine_variance", "K_variance")]
    heights = stats.t.logpdf(sds / scales, 3).sum(axis=1)
    heights -= (np.linalg.slogdet(sigma)[1] + np.linalg.solve(sigma, z) @ z) / 2
    posterior = short_fit(model, 2000).posterior
    mean, error = mean_and_error(
        np.sqrt(np.dstack([posterior["fine_variance"], posterior["K_variance"]]))
    )
    assert (
        np.abs((mean - np.average(sds, 0, np.exp(heights - heights.max()))) / error).max() < LIMIT
    )


@pytest.mark.parametrize("prior", PRIORS, ids=name_of)
def test_every_prior_recovers_the_process(prior):
    data = simulated(1200)
    priors = {"K": prior, "noise_variance": 0.1}
    fit = short_fit(sp.SRE("z ~ 1", data[:800], XY, basis=Bisquare(2), priors=priors), 100)
    scores = fit.predict(data[800:], kind="mean").score(data["process"] + 3)
    truth = {"K": TRUE_K, "fine_variance": 0.2, "noise_variance": 0.1}
    best = sp.SRE("z ~ 1", data[:800], XY, basis=Bisquare(2), priors=truth).estimate()
    floor = best.predict(data[800:], kind="mean").score(data["process"] + 3)
    assert scores["rmse"] < 1.02 * floor["rmse"]
    assert scores["coverage"] == pytest.approx(0.95, abs=0.035)
    parts = sum(fit.component(part).table["mean"] for part in ("trend", "smooth", "fine"))
    assert_allclose(parts, fit.predict().table["mean"], atol=1e-10)


@pytest.mark.parametrize("prior", [*PRIORS, np.eye(19)], ids=name_of)
def test_every_prior_and_basis_saves_and_carries_on(prior, tmp_path):
    basis = WWavelet(2, coarsest=2, keep=5) + Bisquare(1, coarsest=3) + Custom("a")
    model = sp.SRE("z ~ 1", TABLE, XY, basis=basis, weights="v", priors={"K": prior})
    short_fit(model, 5, thin=2).save(tmp_path / "fit.nc")
    longer, at_once = (
        extended(sp.load(tmp_path / "fit.nc"), 5),
        short_fit(model, 10, thin=2, threads=1),
    )
    assert longer.posterior.identical(at_once.posterior)
    assert (longer.K == at_once.K).all()


def test_a_basis_made_by_a_function_says_why_it_cannot_be_saved(tmp_path):
    with pytest.raises(TypeError, match="use columns of the table"):
        short_fit(sp.SRE("z ~ 1", TABLE, XY, basis=Custom(np.sin))).save(tmp_path / "fit.nc")


def test_the_bayes_estimate_inverts_the_mean_precision():
    fit = short_fit(sp.SRE("z ~ a", TABLE, XY, priors={"K": ScaledIdentity()}))
    expected = np.eye(len(fit.K)) / (1 / fit.posterior["K_variance"]).mean().item()
    assert_allclose(fit.K, expected, atol=1e-12)
    assert sp.covariance_loss(2 * fit.K, fit.K) == pytest.approx(len(fit.K) * (1 - np.log(2)))


def test_givens_hyperparameters_follow_appendix_a():
    logs, logits = np.array([3, 2.5, 1, 0, -0.5, -2]), np.random.default_rng(0).normal(size=15)
    basis = Bisquare(
        centres=np.random.default_rng(1).uniform(size=(6, 2)), widths=[2, 2, 2, 1, 1, 1]
    )
    prior = GivensAngle(from_angles(np.exp(logs), angle_of_logit(logits)))
    found = sp.SRE("z ~ a", TABLE, XY, basis=basis, priors={"K": prior}).priors["K"]
    within = logits[[[0, 1, 5], [12, 13, 14]]]
    for name, values in (("eigenvalue", logs.reshape(2, 3)), ("angle", within)):
        assert_allclose(getattr(found, f"{name}_mean"), values.mean(axis=1))
        assert_allclose(getattr(found, f"{name}_sd"), np.sqrt(6 * values.var(axis=1, ddof=1)))
    assert found.cross_angle_sd**2 == pytest.approx(6 * (np.sum(logits**2) - np.sum(within**2)) / 9)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_em_that_starts_at_its_answer_stays_there(family):
    table = TABLE if family == "gaussian" else TABLE.assign(z=np.exp(TABLE["z"] / 2).round())
    model = sp.SRE("z ~ a", table, XY, family=family)
    first = model.estimate()
    again = model.estimate(init={"K": first.K, "fine_variance": first.fine_variance})
    assert again.log_likelihood[0] == pytest.approx(first.log_likelihood[-1], abs=0.01)
    assert len(again.log_likelihood) == 2 < len(first.log_likelihood)
    for init, message in [
        ({"coef": 0}, "takes no 'coef'"),
        ({"shape": 1}, "parameter in init"),
        ({"fine_variance": 0}, "greater than 0"),
        ({"K": np.eye(2)}, "init"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.estimate(init=init)


@pytest.mark.parametrize("structure", ["block-exponential", "unstructured"])
@pytest.mark.parametrize("weights", [None, "v"])
def test_em_never_lowers_the_likelihood(structure, weights):
    model = sp.SRE("z ~ a", TABLE, XY, weights=weights)
    with warnings.catch_warnings(action="ignore", category=sp.ConvergenceWarning):
        history = model.estimate(structure=structure, iterations=60).log_likelihood
    assert np.diff(history).min() > -1e-8
    assert (np.diff(history) > 0.01).sum() >= 3
    with pytest.warns(sp.ConvergenceWarning, match="not settled after 1 rounds"):
        model.estimate(structure=structure, iterations=1)


@pytest.mark.parametrize("method", ["em", "moments"])
def test_plug_in_estimates_cope_with_a_hole(method):
    data = simulated(4000)
    hole = np.hypot(data["x"] - 0.5, data["y"] - 0.5) < 0.3
    model = sp.SRE("z ~ 1", data[~hole], XY, basis=Bisquare(2), priors={"noise_variance": 0.1})
    assert (model._predictor.rows.mean_squares == 0).any()
    estimate = model.estimate(method)
    assert np.linalg.eigvalsh(estimate.K).min() > 0
    assert estimate.fine_variance == pytest.approx(0.2, rel=0.1 if method == "em" else 0.5)
    sds = estimate.predict(data, kind="mean").table["sd"]
    assert sds[hole].mean() > 2 * sds[~hole].mean()
    posterior = estimate.sample(200, warmup=0, seed=1, progress=False).posterior
    assert (posterior["coef"] == estimate.coef["Intercept"]).all()
    assert (posterior["fine_variance"] == estimate.fine_variance).all()


def test_a_model_may_have_no_fine_scale_term(tmp_path):
    model = sp.SRE("z ~ a", TABLE, XY, priors={"fine_variance": 0})
    assert model.estimate().fine_variance == model.estimate("moments").fine_variance == 0
    short_fit(model).save(tmp_path / "fit.nc")
    fit = sp.load(tmp_path / "fit.nc")
    assert (fit.component("fine").table == 0).all(axis=None)
    assert np.isfinite([fit.dic(), fit.waic()]).all()


def test_targets_beyond_the_basis_get_a_warning():
    far = pd.DataFrame({"x": [3.0], "y": 0.5, "a": 0.0})
    with pytest.warns(UserWarning, match="beyond every basis function"):
        short_fit(sp.SRE("z ~ a", TABLE, XY)).predict(far)
    covered = short_fit(sp.SRE("z ~ a", pd.concat([TABLE, far]), XY))
    assert covered.component("smooth", far).table["sd"].item() > 0.1


def test_only_a_new_observation_needs_a_weight():
    fit, new = short_fit(sp.SRE("z ~ a", TABLE, XY, weights="v"), 5), TABLE.drop(columns="v")
    assert fit.predict(new, kind="mean").table.equals(fit.predict(kind="mean").table)
    with pytest.raises(ValueError, match=r"'v'.*kind='mean' does not"):
        fit.predict(new)


def test_the_variogram_finds_the_noise():
    rng = np.random.default_rng(0)
    x, y, v = rng.uniform(size=5000), rng.uniform(size=5000), rng.uniform(0.5, 3, 5000)
    table = pd.DataFrame(
        {"x": x, "y": y, "v": v, "z": np.sin(6 * x * y) + rng.normal(0, np.sqrt(0.2 * v))}
    )
    model = sp.SRE("z ~ 1", table, XY, basis=Bisquare(1), weights="v")
    assert model.priors["noise_variance"] == pytest.approx(0.2, rel=0.1)


def test_dic_prefers_the_true_number_of_resolutions():
    data = simulated(1500)
    coarse, right = (
        short_fit(sp.SRE("z ~ 1", data, XY, basis=Bisquare(k)), 100).dic() for k in (1, 2)
    )
    assert right < coarse - 100


def test_draws_from_the_prior_have_its_variance():
    model = sp.SRE(
        "z ~ 1", TABLE, XY, basis=Bisquare(1), priors={"K": InverseWishart(np.eye(16), 27)}
    )
    s = model.basis.evaluate(TABLE[list(XY)][:1]).toarray()
    variance = model.draw_from_prior(TABLE[:1], 3000, seed=1).var()
    assert variance == pytest.approx((s**2).sum() / 10, rel=LIMIT * np.sqrt(3 / 3000))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"basis": "bisquare"}, "basis must be one such as"),
        ({"family": "normal"}, "Unknown family"),
        ({"weights": "vv"}, "Did you mean 'v'"),
        ({"weights": "a"}, "must be positive.*rows"),
        ({"weights": np.ones(150)}, "name of a column"),
        ({"priors": {"K": np.eye(3)}}, "must be 80 × 80"),
        ({"priors": {"K": -np.eye(80)}}, "positive definite"),
        ({"priors": {"K": GivensAngle}}, "The prior for K cannot be"),
        ({"priors": {"K": InverseWishart(df=5)}}, "df must exceed 79"),
        (
            {"priors": {"K": GivensAngle(), "K_variance": 1}},
            "K_variance, which this prior on K lacks",
        ),
        ({"priors": {"K_range": sp.priors.Uniform(0, 1)}}, "must be LogNormal"),
        ({"priors": {"eta": 0}}, "Unknown priors key 'eta'"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sp.SRE("z ~ a", TABLE, XY, **keywords)


def test_the_terrain_is_a_full_grid():
    terrain = sp.datasets.terrain()
    assert terrain.pivot(index="y", columns="x", values="elevation").dropna().shape == (344, 403)


def test_printing_leaves_out_a_long_list_of_effects():
    model = sp.SRE("z ~ a", survey(200), XY, basis=sp.basis.Bisquare(2))
    text = repr(short_fit(model, 10, warmup=0))
    assert "also has 80 rows for eta" in text
    assert "K_range[2]" in text
    assert "\neta[" not in text
