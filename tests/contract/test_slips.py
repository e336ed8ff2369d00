"""Every model names a slip once, and its fit goes on showing it."""

import pickle
import warnings

import pytest

import spmcmc as sp
from support.data import XY, short_fit, survey
from support.factorial import ensemble

TABLE = survey(30).assign(z=lambda t: t["z"].abs().round())


def test_a_printed_fit_repeats_a_slip_that_loading_does_not(build, tmp_path):
    table = TABLE.assign(a=TABLE["a"].mask(TABLE.index == 3, -9999))
    with pytest.warns(sp.DataWarning, match="'a' has -9999 in row 3") as caught:
        model = build("z ~ a", table, XY)
    assert len(caught) == 1
    short_fit(model).save(tmp_path / "fit.nc")
    fit = pickle.loads(pickle.dumps(sp.load(tmp_path / "fit.nc")))
    assert "\nWarning: Column 'a' has -9999 in row 3" in repr(fit)
    assert "Warning: Column &#x27;a&#x27; has -9999" in fit._repr_html_()


def slips_of(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return [str(one.message) for one in caught if one.category is sp.DataWarning]


def test_slips_in_the_rows_to_predict_are_named(build):
    table = TABLE.assign(x=TABLE["x"] * 1000, y=TABLE["y"] * 1000)
    fit = short_fit(build("z ~ a", table, XY))
    for call in (fit.predict, fit.simulate):
        (far,) = slips_of(call, table.assign(x=table["x"] * 1000), draws=4)
        assert "'x', 'y' put rows 0, 1, 2" in far
        (shrunk,) = slips_of(call, TABLE, draws=4)
        assert "multiplied by 1,000" in shrunk
        (filled,) = slips_of(call, table[:1].assign(a=-9999), draws=4, kind="latent")
        assert "'a' has -9999 in row 0" in filled
        assert slips_of(call, table.assign(x=table["x"] + 900), draws=4) == []
    regions = table.assign(zone=["North"] * 20 + ["north"] * 10)
    assert "'North' and 'north'" in slips_of(fit.predict, regions, by="zone", draws=4)[0]


def test_an_anova_names_slips_but_takes_dates_for_levels():
    table = ensemble(a=["hi", "lo"], b=[f"2020-01-{day:02}" for day in range(1, 13)])
    fit = short_fit(sp.SpatialANOVA("z ~ a + b", table, XY), 4, warmup=2)
    far = table[:3].assign(x=1e4)
    assert "order and units" in slips_of(fit.contrast, {"a": {"hi": 1, "lo": -1}}, far)[0]
    table.loc[2, "z"], table.loc[:11, "a"] = 1e20, "Hi"
    filled, alike = slips_of(sp.SpatialANOVA, "z ~ a + b", table, XY)
    assert "'z' has 1e+20 in row 2" in filled
    assert "'Hi' and 'hi'" in alike


def test_choosing_names_a_slip_only_when_the_model_is_made():
    table = TABLE.assign(z=TABLE["z"].mask(TABLE.index == 3, -999))
    with pytest.warns(sp.DataWarning):
        model = sp.GP("z ~ a", table, XY)
    assert slips_of(model.choose_ranges, [0.3, 0.6], seed=1, progress=False) == []


def test_a_slip_in_a_selections_own_targets_is_named_once():
    with pytest.warns(sp.DataWarning, match="far outside"):
        model = sp.SiteSelection("z ~ a", TABLE, XY, targets=TABLE[:3].assign(x=1e5))
    assert slips_of(short_fit(model, 4).predict) == []
