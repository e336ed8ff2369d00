"""The common contract, for a model whose table has a row for each site and cell."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spmcmc as sp
from spmcmc.cli import main
from support.data import extended, short_fit
from support.factorial import XY, ensemble

TABLE = ensemble(10, a=["hi", "lo"], b=["p", "tourbière"]).set_axis(range(100, 140))


def build(table=TABLE, formula="z ~ a * b", coords=XY, **options):
    options = {"basis": sp.basis.Bisquare(coarsest=2), **options}
    return sp.SpatialANOVA(formula, table, coords, **options)


def quick(model, draws=8):
    return short_fit(model, draws, warmup=2)


def predicted(*arguments, **options):
    return quick(build(*arguments, **options)).predict().table


def with_value(name, value, rows=(103, 117)):
    return TABLE.assign(**{name: TABLE[name].mask(TABLE.index.isin(rows), value)})


@pytest.fixture(scope="module")
def fit():
    return quick(build())


MISTAKES = {
    "keyword": ({"prior": {}}, "Did you mean 'priors'"),
    "prior key": ({"priors": {"noise_varience": 1}}, "Did you mean 'noise_variance'"),
    "prior term": ({"priors": {"K": {"a:c": np.eye(4)}}}, "Did you mean 'a:b'"),
    "prior kind": ({"priors": {"K_variance": sp.priors.Flat()}}, "K_variance.* cannot be"),
    "factor": ({"formula": "z ~ aa"}, "Did you mean 'a'"),
    "response": ({"formula": "zz ~ a"}, "Did you mean 'z'"),
    "coordinate": ({"coords": ("X", "y")}, "Did you mean 'x'"),
    "no tilde": ({"formula": "z + a"}, "needs one ~"),
    "not a table": ({"table": np.ones((5, 4))}, "data must be a pandas DataFrame"),
    "no rows": ({"table": TABLE[:0]}, "no rows"),
    "constant": ({"table": TABLE.assign(z=3.0)}, "response z is constant"),
    "all missing": ({"table": TABLE.assign(z=np.nan)}, "missing in every row"),
    "missing x": ({"table": with_value("x", np.nan)}, "'x' is missing in rows 103, 117"),
    "infinite z": ({"table": with_value("z", np.inf)}, "'z' is infinite in rows 103, 117"),
    "missing level": ({"table": with_value("a", None)}, "'a' is missing in rows 103, 117"),
    "weight": ({"table": with_value("v", 0), "weights": "v"}, "'v' must be positive.*103, 117"),
    "swapped": ({"table": TABLE.assign(y=TABLE["y"] + 120), "lonlat": True}, "beyond 90"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_mistakes_in_building(mistake):
    changes, message = MISTAKES[mistake]
    with pytest.raises((ValueError, TypeError), match=message):
        build(**changes)


def test_mistakes_in_using_a_fit(fit):
    for work, message in [
        (lambda: fit.predict(with_value("b", "loam")), "unseen level 'loam' in rows 103, 117"),
        (lambda: fit.predict(TABLE.drop(columns="b")), "Unknown column 'b'"),
        (lambda: fit.predict(with_value("x", 2)), "site of rows 103, 117, so the baseline"),
        (lambda: fit.model.sample(chain=2), "Did you mean 'chains'"),
        (lambda: fit.mean(exceed=2), "Did you mean 'exceeds'"),
        (lambda: fit.model.sample(10**10), "GB of memory"),
        (lambda: fit.simulate(TABLE, 10**10), "GB of memory"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            work()


def test_units_and_origins_rescale_the_answer_and_nothing_else():
    usual = predicted(weights="v")
    moved = TABLE.assign(x=1e4 * TABLE["x"] + 5e5, y=1e4 * TABLE["y"] + 5.7e6, v=1e6 * TABLE["v"])
    for factor, shift in ((1e-6, 0), (1e6, 5e12)):
        result = predicted(moved.assign(z=TABLE["z"] * factor + shift), weights="v")
        assert_allclose((result - [shift, 0, shift, shift]) / factor, usual, atol=1e-4)


def test_any_types_names_and_index(fit, tmp_path):
    usual = fit.predict().table
    coded = TABLE.assign(a=TABLE["a"] == "lo", b=np.where(TABLE["b"] == "p", 1990, 2020))
    assert predicted(coded.astype({"b": "Int64", "z": object})).equals(usual)
    assert predicted(TABLE.astype({"a": "category", "b": "string"})).equals(usual)
    names = {"x": "Easting (m)", "a": "soil type", "z": "yield"}
    table = TABLE.rename(columns=names).set_axis(["u", "w"] * 20)
    result = predicted(table, "yield ~ C(`soil type`) * b", ["Easting (m)", "y"])
    assert result.equals(usual.set_axis(table.index))
    TABLE.to_csv(tmp_path / "data.csv", index=False)
    assert_allclose(predicted(tmp_path / "data.csv"), usual, atol=1e-6)


def test_longitudes_in_either_convention():
    pacific = TABLE.assign(x=170 + 20 * TABLE["x"], y=30 + 15 * TABLE["y"])
    mixed = pacific.assign(x=pacific["x"] - 360 * (TABLE["a"] == "lo"))
    assert_allclose(predicted(mixed, lonlat=True), predicted(pacific, lonlat=True), atol=1e-4)


def test_rows_with_no_response_are_counted_and_predicted():
    table = with_value("z", np.nan, (113, 127))
    original, fit = table.copy(deep=True), quick(build(table))
    assert "2 rows with a missing response" in repr(fit)
    whole = fit.predict().table
    assert whole.equals(quick(build(table.dropna())).predict(TABLE).table)
    assert_allclose(fit.predict(TABLE.loc[[127, 103]]).table, whole.loc[[127, 103]], atol=1e-9)
    pd.testing.assert_frame_equal(table, original)


def test_users_text_stays_text():
    odd = r"<b>$\bad{$</b>"
    table = TABLE.replace("p", odd).rename(columns={"a": odd, "x": f"{odd}x", "z": f"{odd}z"})
    fit = quick(build(table, f"`{odd}z` ~ b * `{odd}`", [f"{odd}x", "y"]))
    effect = fit.effect({"b": odd})
    for page in (fit._repr_html_(), effect._repr_html_()):
        assert odd not in page
        assert "&lt;b&gt;" in page
    for figure in (effect.plot(Figure()), fit.plot_decomposition((0, 0), figure=Figure())):
        figure.savefig(io.BytesIO(), format="png", dpi=30)  # \bad would fail as mathematics


def test_saved_and_pickled_fits_carry_on_as_if_drawn_at_once(tmp_path):
    on_K = {"a": sp.priors.GivensAngle(), "b": sp.priors.ScaledIdentity(), "a:b(other)": np.eye(4)}
    table = TABLE.assign(b=np.where(TABLE["b"] == "p", 1990, 2020))
    model = build(table, weights="v", groups={"b": [[1990]]}, priors={"K": on_K})
    fit, at_once = quick(model), quick(model, 13)
    fit.save(tmp_path / "fit.nc")
    for copy in (sp.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert type(copy) is type(fit)
        assert repr(copy) == repr(fit)
        assert copy.effect({"b": 1990}).table.equals(fit.effect({"b": 1990}).table)
        assert extended(copy, 5).posterior.identical(at_once.posterior)


@pytest.mark.filterwarnings("ignore::FutureWarning")  # ArviZ advertises its next version
def test_criteria_and_arviz(fit):
    assert 0 < fit.dic().effective_parameters < 20
    assert 0 < fit.waic().effective_parameters < 20
    data = fit.to_arviz(log_likelihood=True)
    assert data["posterior"]["effect"].dims == ("chain", "draw", "level", "basis")
    assert data["log_likelihood"]["response"].shape == (2, 8, 40)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spmcmc.ConvergenceWarning")
def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("spmcmc.cli.fit._write_plot", lambda draw, path: None)  # they are slow
    with_value("z", np.nan).to_csv("data.csv", index=False)
    command = "fit data.csv --model anova --formula z~a*b --coords x y --out out --weights v"
    assert main([*command.split(), *["--draws", "8", "--warmup", "2", "--group", "b", "p"]]) == 0
    fit, effects = sp.load("out/fit.nc"), pd.read_csv("out/effects.csv").set_index("effect")
    assert fit.model.groups == {"b": {"p": ["p"], "other": ["tourbière"]}}
    assert_allclose(effects["mean"]["a=lo"], fit.effect({"a": "lo"}).table["mean"])
    assert pd.read_csv("out/predictions.csv")["mean"].count() == 40
