"""What a user sees of a GP for counts, outliers, zeros and limits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spmcmc as sp
from spmcmc.cli import main
from spmcmc.runtime.alerts import silenced
from support.counts import counts
from support.data import XY, extended, short_fit, survey
from support.latent import FAMILIES, Example
from support.monte_carlo import LIMIT, mean_and_error


def poisson(table=None, formula="z ~ a", **keywords):
    table = counts("poisson") if table is None else table
    return sp.GP(formula, table, XY, **{"family": "poisson", "exposure": "size"} | keywords)


@pytest.mark.parametrize("neighbors", [None, 3])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_saved_fit_carries_on_as_if_it_had_not_stopped(family, neighbors, tmp_path):
    model = Example(family, "everything", neighbors=neighbors).model
    whole = short_fit(model, 12)
    short_fit(model, 5).save(tmp_path / "fit.nc")
    longer = extended(sp.load(tmp_path / "fit.nc"), 7)
    assert_array_equal(longer._draws, whole._draws)
    pd.testing.assert_frame_equal(longer.predict().table, whole.predict().table)


def test_a_saved_fit_keeps_its_pace_when_the_constants_change(tmp_path, monkeypatch):
    monkeypatch.setattr("spmcmc.models.gp.latent.pace.KEPT_VALUES", 0)
    whole = short_fit(poisson(), 80)
    short_fit(poisson(), 5).save(tmp_path / "fit.nc")
    monkeypatch.undo()
    monkeypatch.setattr("spmcmc.models.gp.latent.pace.PROBE_VALUES", 0)
    monkeypatch.setattr("spmcmc.models.gp.latent.posterior.STEEPEST_TILTS", (0.01, 0.01))
    longer = extended(sp.load(tmp_path / "fit.nc"), 75)
    assert_array_equal(longer._draws, whole._draws)
    assert_array_equal(longer._pooled(), whole._pooled())


@pytest.mark.parametrize("least_tilt", [0, np.inf])
def test_ample_data_reflect_only_if_tilted_and_otherwise_slice(least_tilt, monkeypatch):
    monkeypatch.setattr("spmcmc.models.gp.latent.pace.AMPLE_NODES", 10)
    monkeypatch.setattr("spmcmc.models.gp.latent.tuners.LEAST_SYMMETRY", 0)
    monkeypatch.setattr("spmcmc.models.gp.latent.tuners.LEAST_TILT", least_tilt)
    whole, part = (short_fit(poisson(neighbors=5), k, warmup=260, chains=1) for k in (12, 5))
    (state,) = whole._run.states
    assert state["sliced_share"] > 0
    assert (state["reflected_share"] > 0) == (least_tilt == 0)
    assert np.array_equal(state["sways"], state["axes"]) == (least_tilt > 0)
    assert_array_equal(extended(part, 7)._draws, whole._draws)


def test_the_parameters_have_their_names():
    names = {
        family: set(Example(family).model.priors) - {"coef", "variance", "range"}
        for family in ("poisson", "gamma", "tweedie", "student_t", "censored")
    }
    assert names == {
        "poisson": {"fine_variance"},
        "gamma": {"fine_variance", "shape"},
        "tweedie": {"fine_variance", "shape", "power"},
        "student_t": {"noise_variance", "df"},
        "censored": {"noise_variance"},
    }


def test_the_fields_kept_are_bounded_and_counted():
    fit = short_fit(poisson(), 3000, chains=1)
    assert fit._run.states[0]["fields"].shape == (3000 // 16, 60)
    assert "187 fields kept" in repr(fit)
    assert_array_equal(fit._pooled()[:, :-1], fit._run.draws[0, 15::16])


def test_larger_data_keep_fewer(monkeypatch):
    monkeypatch.setattr("spmcmc.models.gp.latent.pace.KEPT_VALUES", 60 * 40)
    assert "50 fields kept" in repr(short_fit(poisson(), 100))


@pytest.mark.parametrize("neighbors", [None, 5])
def test_a_target_at_an_observed_site_is_informed_by_it(neighbors):
    table = counts("poisson")
    table = table.assign(z=np.round(1e4 * np.exp(table["hidden"])), size=1e4)
    fit = short_fit(poisson(table, neighbors=neighbors), 100, warmup=100)
    there, beside = (fit.predict(own, kind="latent").table for own in (table, table.assign(x=-1)))
    assert_allclose((there["mean"] - table["hidden"]) / there["sd"], 0, atol=0.5)
    assert_allclose(there["sd"], table["z"] ** -0.5, rtol=0.25)
    assert (beside["sd"] > 5 * there["sd"]).all()


def test_the_schemes_share_a_posterior_and_partial_centring_mixes_best():
    model = poisson(priors={"range": 0.5})
    fits = [short_fit(model, 6000, warmup=None, scheme=one) for one in ("pcp", "cp", "ncp")]
    logs = [np.log(fit._run.draws[..., model._parameters.slots("variance")]) for fit in fits]
    (first, error), *others = map(mean_and_error, logs)
    for mean, own in others:
        assert abs(mean - first) < LIMIT * np.hypot(error, own)
        assert own > 1.5 * error


def test_censoring_with_no_limits_is_the_gaussian_model():
    table, priors = survey().assign(below=False), {"coef": sp.priors.Normal(0, 10)}
    models = [sp.GP("z ~ a", table, XY, priors=priors, censored=flag) for flag in (None, "below")]
    fits = [short_fit(model, 3000, warmup=None) for model in models]
    (first, error), (second, other) = (mean_and_error(np.arcsinh(f._run.draws)) for f in fits)
    assert np.abs((first - second) / np.hypot(error, other)).max() < LIMIT


def test_limits_in_the_cells_are_as_a_column_of_flags():
    table = survey().assign(z=lambda t: np.exp(t["z"]).round(3))
    flagged = table.assign(z=table["z"].clip(lower=0.5), below=table["z"] < 0.5)
    written = table.assign(z=table["z"].astype(object).mask(flagged["below"], "<0.5"))
    first, second = (
        short_fit(sp.GP("log(z) ~ a", own, XY, censored=name))
        for own, name in ((flagged, "below"), (written, "z"))
    )
    assert_array_equal(first._run.draws, second._run.draws)
    assert f"{flagged['below'].sum()} censored" in repr(second)
    hidden = second.predict(kind="mean").table["mean"][flagged["below"]]
    truth = np.log(table["z"][flagged["below"]])
    assert np.abs(hidden - truth).mean() < np.abs(np.log(0.5) - truth).mean()


def test_outliers_do_not_move_a_t_fit():
    clean = survey(80)
    spoilt = clean.assign(z=clean["z"].mask(clean.index < 3, 500.0))
    usual = short_fit(sp.GP("z ~ a", clean, XY), 300, warmup=None).predict(kind="mean").table
    robust = short_fit(sp.GP("z ~ a", spoilt, XY, family="student_t"), 300, warmup=None)
    gaps = (robust.predict(kind="mean").table["mean"] - usual["mean"])[3:]
    assert gaps.std() < 0.15


@pytest.mark.parametrize("family", ["student_t", "tweedie", "gamma"])
def test_the_responses_unit_changes_nothing_else(family):
    table = survey().assign(
        z=lambda t: np.exp(t["z"] / 3) * ((t["x"] > 0.2) | (family != "tweedie"))
    )
    models = [sp.GP("z ~ a", table.assign(z=k * table["z"]), XY, family=family) for k in (1, 1e6)]
    small, large = (short_fit(m, 400, warmup=None).predict(kind="mean").table for m in models)
    assert_allclose((large["mean"] / 1e6 - small["mean"]) / small["sd"], 0, atol=0.5)
    for name in {"shape", "power", "df"} & set(models[0].priors):
        assert vars(models[0].priors[name]) == pytest.approx(vars(models[1].priors[name]))


def test_one_yes_or_no_at_each_site_has_no_fine_scale_term_unless_asked():
    table = survey().assign(z=lambda t: 1 * (t["z"] > 1))
    assert sp.GP("z ~ a", table, XY, family="binary").priors["fine_variance"] == 0
    asked = {"fine_variance": sp.priors.UniformSD(1)}
    assert sp.GP("z ~ a", table, XY, family="binary", priors=asked).priors.items() >= asked.items()
    assert sp.GP("z ~ a", pd.concat([table] * 2), XY, family="binary").priors["fine_variance"] != 0


def test_almost_separated_data_warn_and_still_predict():
    table = pd.DataFrame(np.random.default_rng(0).uniform(size=(1300, 2)), columns=list(XY))
    table["z"] = 1 * (np.sin(9 * table["x"]) + np.cos(7 * table["y"]) > 0)
    model = sp.GP("z ~ 1", table[:1100], XY, family="binary", neighbors=8)
    with pytest.warns(UserWarning, match="almost separated|may not have converged") as heard:
        fit = model.sample(60, chains=1, warmup=60, seed=1, progress=False)
    assert any("almost separated" in str(warning.message) for warning in heard)
    assert "almost separated" in repr(fit)
    assert fit.predict(table[1100:], kind="mean").score(table["z"][1100:])["mae"] < 0.1


@pytest.mark.parametrize("build", [sp.GP, sp.SRE])
def test_a_mean_far_above_its_upper_limit_warns(build):
    rng, table = np.random.default_rng(1), survey(150)
    table["z"] = np.where(rng.random(150) < 0.7, 0, rng.poisson(30, 150))
    fit = short_fit(build("z ~ 1", table, XY, family="poisson"), 50, chains=1, warmup=100)
    with pytest.warns(UserWarning, match="far above its own upper limit.*negative_binomial"):
        fit.predict(table.assign(x=table["x"] + 0.01))


def test_a_rare_event_does_not():
    table = survey(150).assign(z=lambda t: 1 * (t.index < 1))
    prediction = short_fit(sp.GP("z ~ 1", table, XY, family="binary"), 100).predict(table).table
    assert (prediction["mean"] > prediction["upper"]).any()


def test_with_no_varying_term_it_is_a_mixed_model():
    table = counts("poisson", 200)
    fit = short_fit(poisson(table, varying=[], priors={"fine_variance": 0}), 500)
    design, coefs = np.column_stack([np.ones(200), table["a"]]), np.zeros(2)
    for _ in range(20):
        mean = table["size"].to_numpy() * np.exp(design @ coefs)
        information = design.T * mean @ design
        coefs += np.linalg.solve(information, design.T @ (table["z"] - mean))
    sds = np.linalg.inv(information).diagonal() ** 0.5
    assert_allclose((fit.summary()["mean"] - coefs) / sds, 0, atol=0.2)
    assert_allclose(fit.summary()["sd"], sds, rtol=0.15)
    assert fit.waic().effective_parameters < 8


def test_a_varying_slope_has_a_surface():
    fit = short_fit(poisson(varying=["Intercept", "a"]))
    new = pd.DataFrame({"x": [0.3], "y": [0.4]})
    one, zero = (fit.predict(new.assign(a=a), kind="latent").table["mean"] for a in (1, 0))
    assert_allclose(fit.surface("a", new).table["mean"], one - zero, atol=1e-9)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"family": "poisson", "censored": "flag"}, "needs family='gaussian' or 'student_t'"),
        ({"censored": "always"}, "'always' leaves 0 measured values"),
        ({"censored": "a"}, "'a' must say which rows are censored"),
        ({"censored": "flg"}, "flag"),
        ({"censored": "flag", "formula": "I(1 / (z + 1)) ~ a"}, "must rise with 'z'"),
        ({"family": "student_t", "priors": {"df": 1}}, "fixed df must lie strictly between 2"),
        ({"family": "tweedie", "priors": {"power": 2}}, "strictly between 1 and 2"),
        ({"family": "tweedie", "priors": {"power": sp.priors.Uniform(2, 3)}}, "from 1 to 2"),
        ({"family": "tweedie", "formula": "I(z - 1) ~ a"}, "is negative in rows"),
        ({"family": "gamma"}, 'family="tweedie"'),
        ({"family": "student_t", "fine_weights": "v"}, "Use weights="),
        ({"trials": "size"}, "has no use for trials="),
        ({"family": "poisson", "priors": {"noise_variance": 1}}, "fine_variance"),
        ({"family": "poisson", "priors": {"coef": sp.priors.ScaledNormal(0, 1)}}, "Use Normal"),
    ],
)
def test_what_cannot_work_is_refused_by_name(keywords, message):
    table = counts("poisson").assign(flag=lambda t: t["z"] == 0, always=True)
    with pytest.raises(ValueError, match=message):
        sp.GP(data=table, coords=XY, **{"formula": "z ~ a"} | keywords)


def test_so_are_rates_and_the_plain_schemes_with_neighbours():
    with pytest.raises(ValueError, match="Exact rates need Gaussian data"):
        poisson().convergence_rates()
    with pytest.raises(ValueError, match="does not take neighbors"):
        poisson(neighbors=4).sample(scheme="cp")
    with pytest.raises(ValueError, match=r"Only sp\.GP takes family='tweedie'"):
        sp.SRE("z ~ a", counts("poisson"), XY, family="tweedie")


@pytest.mark.slow
def test_the_command_line_takes_limits_and_says_how(tmp_path, capsys):
    table = survey().assign(z=lambda t: np.exp(t["z"]).round(3))
    table.assign(z=table["z"].astype(object).mask(table["z"] < 0.5, "<0.5")).to_csv(
        tmp_path / "wells.csv", index=False
    )
    command = ["fit", str(tmp_path / "wells.csv"), "--formula", "log(z) ~ a", "--coords", *XY]
    command += ["--out", str(tmp_path / "out"), "--draws", "20", "--warmup", "20"]
    assert main(command) != 0
    assert "use --censored z." in capsys.readouterr().err
    assert main([*command, "--censored", "z", "--family", "student_t"]) == 0
    assert "df" in pd.read_csv(tmp_path / "out/summary.csv")["parameter"].tolist()


@pytest.mark.parametrize("jitter", [1e-3, pytest.param(1e-6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("family", ["poisson", "student_t"])
def test_a_very_smooth_process_takes_neighbours(family, jitter, monkeypatch):
    """With the smaller jitter, the plain incomplete factor breaks down."""
    monkeypatch.setattr("spmcmc.models.gp.latent.field.SMOOTH_JITTER", jitter)
    table, rng = survey(200), np.random.default_rng(1)
    hidden = 1 + np.sin(5 * table["x"]) + np.cos(4 * table["y"]) / 2
    table["z"] = rng.poisson(np.exp(hidden)) if family == "poisson" else rng.normal(hidden, 0.2)
    model = sp.GP("z ~ 1", table, XY, family=family, cov=sp.SquaredExponential(), neighbors=15)
    fit = short_fit(model, 100, chains=1, warmup=100)
    assert fit.predict(kind="latent").score(hidden)["rmse"] < 0.2


def test_one_enormous_value_does_not_set_a_t_fits_scale():
    table = survey(60).assign(z=lambda t: t["z"].mask(t.index == 3, 123_456_789))
    with silenced(sp.DataWarning):
        fit = short_fit(sp.GP("z ~ a", table, XY, family="student_t"), 100, warmup=None)
    assert fit.posterior["noise_variance"].max() < 5
    assert fit.summary().loc["coef[a]", "mean"] == pytest.approx(2, abs=0.3)


def test_slips_with_limits_are_named():
    table = survey().assign(z=lambda t: np.exp(t["z"]), z_censored=["left", ""] * 20, b=2.0)
    with pytest.warns(sp.DataWarning, match="fitted as measurements. Pass censored='z'"):
        sp.GP("log(z) ~ a", table, XY)
    with pytest.warns(sp.DataWarning, match="nothing is censored"):
        sp.GP("z ~ a", survey(), XY, censored="z")
    with pytest.raises(ValueError, match="must rise with 'z'"):
        sp.GP("log(b / z) ~ a", table, XY, censored="z")
    assert "20 censored" in repr(sp.GP("log(z / b) ~ a", table, XY, censored="z"))
