import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spmcmc as sp
from support.data import short_fit
from support.factorial import BASIS, XY, crossed, ensemble

TABLE = ensemble(12).assign(east=lambda table: table["x"] > 0.5)
LO = TABLE["a"] == "lo"


def build(table=TABLE, formula="z ~ a * b", **options):
    return sp.SpatialANOVA(formula, table, XY, **{"basis": BASIS, **options})


@pytest.fixture(scope="module")
def fit():
    return short_fit(build(weights="v"), 100)


MISTAKES = {
    "shifted grid": (
        {"table": TABLE.assign(x=TABLE["x"] + 0.01 * LO)},
        "grids of 'a=lo:b=p', .* and of 'a=hi:b=p', .* do not match",
    ),
    "rounded grid": (
        {"table": TABLE.assign(x=TABLE["x"] + 1e-7 * (TABLE.index == 40))},
        "do not match: rows 4, 40 are very nearly at one site",
    ),
    "outer join": (
        {"table": TABLE.assign(z=TABLE["z"].where(TABLE["east"] == LO))},
        "no site with a response in common",
    ),
    "repeated cell": (
        {"table": pd.concat([TABLE, TABLE[14:15].set_axis([99])])},
        "cell a=hi:b=q is repeated at one site in rows 14, 99. Add",
    ),
    "forgotten factor": ({"formula": "z ~ a"}, "repeated .* and 46 more rows"),
    "no factor": ({"formula": "z ~ 1"}, "has no factor"),
    "function": ({"formula": "z ~ a + log(v)"}, "must be a column of labels"),
    "covariate": ({"table": ensemble(90), "formula": "z ~ a * v"}, "v has 540 levels"),
    "site covariate": ({"formula": "z ~ a * b + east"}, r"east has 2 levels.*Custom\('east'\)"),
    "row covariate": ({"formula": "z ~ a * b + v"}, r"v has 72 levels.*Custom\('v'\)"),
    "coordinate": ({"formula": "z ~ a * b + x"}, "'x' is a coordinate"),
    "empty level": ({"formula": "z ~ b * C(a, levels=['lo', 'hi', 'mid'])"}, "'mid' has no resp"),
    "equal cells": ({"table": TABLE.assign(z=TABLE["x"])}, "same in every cell"),
    "group's level": ({"groups": {"b": [["p", "qq"]]}}, "b level 'qq'. Did you mean 'q'"),
    "group's factor": ({"groups": {"bb": [["p"]]}}, "Did you mean 'b'"),
    "grouped twice": ({"groups": {"b": [["p", "q"], ["q"]]}}, "b 'q' twice"),
    "groups": ({"groups": {"b": ["p", "q"]}}, "groups must be like"),
    "basis column": ({"basis": sp.basis.Custom("v")}, "'v' describes sites.*rows 0, 12, 24"),
    "no blocks": ({"priors": {"K": np.eye(5), "K_range": 1}}, "this prior on K lacks"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_mistakes_are_named(mistake):
    changes, message = MISTAKES[mistake]
    with pytest.raises((ValueError, TypeError), match=message):
        build(**changes)


def test_mistakes_in_asking_for_results(fit):
    for work, message in [
        (lambda: fit.contrast({"a": {"hi": 1, "low": -1}}), "a level 'low'. Did you mean 'lo'"),
        (lambda: fit.contrast({"c": "hi"}), "Unknown factor 'c'"),
        (lambda: fit.contrast("a"), "Give a dict by factor"),
        (lambda: fit.contrast({"a": {"hi": "1"}}), "weight of 'hi' must be a number"),
        (lambda: fit.contrast({"a": {}}), "Every weight for a is zero"),
        (lambda: fit.effect({}), "no effect of no factor"),
        (lambda: fit.mean(by="v"), "'v' describes sites"),
        (lambda: fit.decompose(0.5), "one value of each of 'x', 'y'"),
        (lambda: fit.relative_variability("a*b"), "Did you mean 'a:b'"),
        (lambda: fit.relative_variability("a", by=["x"]), "'x' must be true or false"),
        (lambda: fit.mean().plot(Figure(), columns="probability"), "Unknown column"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            work()


def test_three_spellings_of_groups_give_the_papers_five_matrices():
    for groups in ({"m": ["p", "r"]}, {"p": "m", "r": "m"}, [["p", "r"], ["q"]]):
        model = build(groups={"b": groups})
        assert list(model.groups["b"].values()) == [["p", "r"], ["q"]]
    assert list(model.priors["K"]) == ["a", "b(p+r)", "b(q)", "a:b(p+r)", "a:b(q)"]


def test_arrays_serve_as_tables():
    sites = crossed(pd.DataFrame({"y": [0, 0.4, 0.9]}), x=[0.1, 0.5, 0.8])
    table = crossed(sites, a=["lo", "hi"]).assign(z=np.sin(np.arange(18)), v=np.arange(1.0, 19))
    values, weights = table[["z", "v"]].to_numpy().T.reshape(2, 2, 3, 3)
    coords = {"a": ["lo", "hi"], "x": [0.1, 0.5, 0.8], "y": [0, 0.4, 0.9]}
    array = xr.DataArray(values, coords).assign_coords(v=(list(coords), weights))
    expected = build(table, "z ~ C(a, levels=['lo', 'hi'])", weights="v")
    for data in (array, array.rename("z").reset_coords("v")):
        model = build(data, "z ~ a", weights="v")
        assert model.levels == {"a": ["lo", "hi"]}
        assert_allclose(model._problem.gram, expected._problem.gram)


def test_the_automatic_basis_shrinks_as_the_design_grows():
    basis = sp.basis.Bisquare() + sp.basis.Custom("x")
    sizes = [len(build(ensemble(130, b=range(n)), "z ~ b", basis=basis).basis) for n in (2, 12)]
    assert sizes == [16 + 64 + 1, 16 + 1]


def test_the_default_basis_follows_an_offset_between_cells():
    table = ensemble(40, a=["hi", "lo"])
    table["z"] = np.random.default_rng(0).normal(100 * (table["a"] == "hi"), 0.1)
    fit = short_fit(build(table, "z ~ a", basis=None), 20)
    assert_allclose(fit.contrast({"a": {"hi": 1, "lo": -1}}).table["mean"], 100, atol=0.15)


def test_a_site_with_no_response_has_contrasts_but_no_mean():
    gappy = TABLE.assign(z=TABLE["z"].mask(TABLE.index % 12 == 0))
    fit = short_fit(build(gappy), 4, warmup=0)
    assert list(fit.predict().table.index) == list(gappy.dropna().index)
    assert np.isfinite(fit.effect({"a": "hi"}, gappy).table).all(axis=None)
    with pytest.raises(ValueError, match=r"rows 0, 12, .* only contrasts reach new sites"):
        fit.mean(new=gappy)
    with pytest.warns(UserWarning, match="beyond every bisquare"):
        fit.effect({"a": "hi"}, {"x": [9], "y": [9]})


def test_the_decomposition_adds_up_to_the_cell_mean(fit):
    site = tuple(TABLE[XY].iloc[5])
    parts = fit.decompose({"y": site[1] + 1e-3, "x": site[0]})
    assert tuple(parts.attrs["site"].values()) == site
    rows = [("grand mean", ""), ("a", "lo"), ("b", "q"), ("a:b", "lo:q")]
    cell = fit.mean({"a": "lo", "b": "q"}).table.loc[site]
    assert parts["mean"][rows].sum() == pytest.approx(cell["mean"])
    assert_allclose(parts.loc[rows[3]], fit.effect({"a": "lo", "b": "q"}).table.loc[site])
    lines = fit.plot_decomposition(site, figure=Figure()).axes[2].lines
    assert_allclose(lines[-1].get_ydata(), parts["mean"].iloc[-3:])


def test_a_decomposition_far_from_every_site_warns(fit):
    with pytest.warns(UserWarning, match=r"No site is near \[40.0, 0.5\]"):
        fit.decompose((40, 0.5))


def test_effects_that_sum_to_zero_leave_mpsrf_finite(fit):
    assert fit.psrf("effect").max() <= fit.mpsrf("effect") <= fit.mpsrf() < 2
    assert fit.mpsrf("effect[a=lo, 0]") == pytest.approx(fit.mpsrf("effect[a=hi, 0]"))


def test_relative_variability_is_the_papers_19(fit):
    fields = fit.simulate(TABLE, 4000, kind="mean", seed=1).reshape(-1, 2, 3, 12).mean(axis=2)
    east = fields[..., TABLE["east"][:12]]
    ratios = np.sqrt(((east[:, 0] - east[:, 1]) ** 2).mean(axis=1) / 2) / east.mean(axis=(1, 2))
    expected = ratios.mean(), ratios.std(), *np.quantile(ratios, [0.025, 0.975])
    table = fit.relative_variability("a", by="east")
    assert_allclose(table.loc["True"], expected, atol=0.2 * ratios.std())
    assert list(fit.relative_variability("b:a", by=["east"]).index) == ["all sites", "east"]


def test_raw_contrasts_and_what_is_left_of_them():
    fit, weights = short_fit(build(TABLE[:-1]), 4), {"a": {"hi": 1, "lo": -1}, "b": "r"}
    z = TABLE["z"].to_numpy().reshape(2, 3, 12)
    raw = (z[0, 2] - z[1, 2])[:-1]
    assert_allclose(fit.raw(weights), [*raw, np.nan])
    left = raw - fit.contrast(weights).table["mean"].to_numpy()[:-1]
    assert fit.unexplained(weights) == pytest.approx(left @ left / (raw @ raw))


def test_the_classical_table_is_the_papers_table_2():
    """From averages made to have its sums of squares."""
    one, other = np.array([1, -1]) / 2**0.5, np.array([3, 1, -1, -3]) / 20**0.5
    averages = 2.6 + one[:, None] * (0.0076 / 4) ** 0.5 + other * (0.4784 / 2) ** 0.5
    averages += np.outer(one, other) * 0.0016**0.5
    table = ensemble(5, a=[1, 2], b=[1, 2, 3, 4])
    table["z"] += averages.repeat(5) - table.groupby(["a", "b"])["z"].transform("mean")
    result = short_fit(build(table), 1, warmup=0).classical_table()
    assert list(result.index) == ["a", "b", "Error", "Total"]
    assert list(result["df"]) == [1, 3, 3, 7]
    assert_allclose(result["SS"], [0.0076, 0.4784, 0.0016, 0.4876])
    assert_allclose(result["F"][:2], [14.524, 303.5419], rtol=0.02)  # its SS are rounded
    assert_allclose(result["p"][:2], [0.0318, 0.0003], atol=1e-3)


def test_percentile_maps_share_a_scale(fit):
    figure = fit.mean(level=0.9).plot(Figure(), columns=["lower", "upper"])
    assert [axes.get_title() for axes in figure.axes] == ["Percentile 5", "Percentile 95"]
    assert len({axes.collections[0].get_clim() for axes in figure.axes}) == 1
