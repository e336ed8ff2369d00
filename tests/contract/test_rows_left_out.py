"""Rows with no response may lack more, and must not stop the rest from being predicted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmcmc as sp
from support.data import XY, short_fit, survey

TABLE = survey(30).assign(g=["p", "q"] * 15, w=2.0).set_axis(np.arange(30) // 2)
TABLE = TABLE.assign(z=np.where(np.arange(30) < 5, np.nan, TABLE["z"].abs().round()))


def test_they_get_nan(build):
    table = TABLE.assign(a=np.exp(TABLE["a"]), side=["lost"] * 2 + ["u", "v"] * 14)
    for row, (name, value) in enumerate([("a", np.nan), ("g", "new"), ("x", np.nan), ("a", 0)]):
        table.iloc[row, table.columns.get_loc(name)] = value
    fit = short_fit(build("z ~ log(a) + g", table, XY), 4)
    whole, rest = fit.predict(), fit.predict(table[4:])
    assert whole.table.index.equals(table.index)
    assert whole.table[:4].isna().all(axis=None)
    assert whole.table[4:].equals(rest.table)
    assert whole.score(table["z"].fillna(1)).equals(rest.score(table["z"][4:].fillna(1)))
    assert whole.plot().axes
    values = fit.simulate(draws=3, seed=1)
    assert np.isnan(values[:, :4]).all()
    assert_allclose(values[:, 4:], fit.simulate(table[4:], 3, seed=1))
    regions = fit.predict(by="side").table
    assert regions.loc["lost"].isna().all()
    assert regions[1:].equals(fit.predict(table[4:], by="side").table)
    with pytest.raises(ValueError, match="is missing in row"):
        fit.predict(table)


@pytest.mark.parametrize("value", [np.nan, 0])
@pytest.mark.parametrize(
    ("keyword", "family"),
    [("weights", "gaussian"), ("exposure", "poisson"), ("trials", "binomial")],
)
def test_a_size_matters_only_to_the_kinds_that_need_it(keyword, family, value):
    table = TABLE.assign(w=[value] + [20] * 29)
    fit = short_fit(sp.SRE("z ~ a", table, XY, family=family, **{keyword: "w"}), 4)
    assert fit.predict().table["mean"].isna().tolist() == [True] + [False] * 29
    assert fit.predict(kind="latent").table.notna().all(axis=None)


def test_a_part_needs_only_its_own_columns():
    table = TABLE.assign(a=[np.nan, *TABLE["a"][1:]], x=[0.5, np.nan, *TABLE["x"][2:]])
    surface = short_fit(sp.GP("z ~ a", table, XY), 4).surface("Intercept")
    smooth = short_fit(sp.SRE("z ~ a", table, XY), 4).component("smooth")
    for part in (surface, smooth):
        assert np.flatnonzero(part.table["mean"].isna()).tolist() == [1]


def test_site_selection_takes_only_targets_that_it_can_predict():
    table = TABLE.assign(g=["new", *TABLE["g"][1:]])
    assert sp.SiteSelection("z ~ g", table, XY, batch_size=2).targets.equals(table[1:5])


def test_an_anova_row_with_neither_response_nor_weight():
    table = pd.concat([survey(12, seed=0).assign(f=f, w=1.0) for f in "uvw"], ignore_index=True)
    table["z"] += np.random.default_rng(1).normal(size=36)
    table.loc[3, ["z", "w"]] = np.nan
    fit = short_fit(sp.SpatialANOVA("z ~ f", table, XY, weights="w"), 4)
    assert np.flatnonzero(fit.predict().table["mean"].isna()).tolist() == [3]
    assert np.flatnonzero(np.isnan(fit.simulate(draws=1))).tolist() == [3]
    assert fit.predict(kind="mean").table.notna().all(axis=None)
