import functools
import io

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import spmcmc as sp
from support.data import XY, short_fit, survey
from support.monte_carlo import LIMIT, mean_and_error

TABLE = survey(48).assign(soil=["clay", "sand", "peat"] * 16)
COUNTS = TABLE.assign(z=np.exp(TABLE["z"] / 3).round())
DRAWS = 10


def table_for(build):
    return COUNTS if getattr(build, "keywords", {}).get("family") == "poisson" else TABLE


@pytest.fixture
def data(build):
    return table_for(build)


def predicted(build, table, formula="z ~ a", coords=XY, **options):
    """Chains that part anywhere stay apart, so a few of their draws tell as much as all."""
    return short_fit(build(formula, table, coords, **options)).predict(draws=DRAWS).table


@functools.cache
def usual(build, formula="z ~ a"):
    return predicted(build, table_for(build), formula)


def assert_close(first, second, tolerance=1e-4):
    """Rounding may nudge each step of a chain, but not enough to send it elsewhere."""
    assert_allclose(first, second, rtol=0, atol=tolerance)


def test_repeated_sites_share_their_prediction(build, data):
    table = pd.concat(
        [data, data[:10].assign(z=data["z"] + (1 if data is COUNTS else 0.3))], ignore_index=True
    )
    result = predicted(build, table)
    assert_close(result[:10], result[48:], 1e-10)


def test_any_numeric_type(build, data):
    whole = (100 * (data[[*XY, "a", "z"]] + 20)).round()
    expected = predicted(build, whole)
    for dtype in ("int32", "uint16", "Int64", "float32", "Float64", object):
        assert predicted(build, whole.astype(dtype)).equals(expected), dtype


def test_shifting_the_origin_changes_nothing(build, data):
    plot = data.assign(x=100 * data["x"], y=100 * data["y"])
    far = plot.assign(x=plot["x"] + 500_000, y=plot["y"] + 5_700_000)
    assert_close(predicted(build, far), predicted(build, plot))


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_rescale_the_answer_and_nothing_else(build, data, factor):
    same = usual(build)
    if data is COUNTS:  # a count has no units, but its exposure has
        assert_close(predicted(build, data.assign(e=factor), exposure="e"), same)
    else:
        assert_close(predicted(build, data.assign(z=data["z"] * factor)) / factor, same)
    assert_close(predicted(build, data.assign(a=data["a"] * factor)), same)
    assert_close(predicted(build, data.assign(x=data["x"] * factor, y=data["y"] * factor)), same)


def test_a_response_far_from_zero(build, data):
    moved = predicted(build, data.assign(z=data["z"] + 5e6))
    if data is COUNTS:  # their own scatter then dwarfs the field, if enough draws are mixed
        moved = short_fit(build("z ~ a", data.assign(z=data["z"] + 5e6), XY)).predict().table
        assert_close(moved[["mean", "sd"]] - [5e6, 5e6**0.5], 0, 0.25 * 5e6**0.5)
    else:
        assert_close(moved - [5e6, 0, 5e6, 5e6], usual(build), 1e-3)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["a", "b"] * 24),
        pd.RangeIndex(48)[::-1],
        pd.date_range("2020", periods=48),
        pd.MultiIndex.from_product([range(24), ["u", "v"]]),
    ],
    ids=["duplicates", "reversed", "dates", "levels"],
)
def test_any_index(build, data, index):
    result = predicted(build, data.set_axis(index), "z ~ a + soil")
    assert result.equals(usual(build, "z ~ a + soil").set_axis(index))


def test_names_with_spaces_accents_and_keywords(build, data):
    names = {"x": "Easting (m)", "y": "Breite ü", "a": "débit", "z": "yield", "soil": "soil type"}
    table, coords = data.rename(columns=names), ["Easting (m)", "Breite ü"]
    result = predicted(build, table, "yield ~ scale(débit) + C(`soil type`)", coords)
    assert result.equals(predicted(build, data, "z ~ scale(a) + soil"))


def test_text_and_categories_equal_their_indicator_columns(build, data):
    coded = data.assign(peat=data["soil"] == "peat", sand=data["soil"] == "sand")
    expected = predicted(build, coded, "z ~ peat + sand")
    for dtype in (object, "string", "category"):
        assert predicted(build, data.astype({"soil": dtype}), "z ~ soil").equals(expected), dtype


def test_the_callers_table_is_never_touched_or_watched(build, data):
    table = data.assign(z=data["z"].mask(data.index == 3))
    original = table.copy(deep=True)
    fit = short_fit(build("z ~ scale(a) + soil", table, XY))
    before = fit.predict(table, draws=DRAWS).table
    fit.predict(table, by="soil", draws=DRAWS)
    fit.simulate(table, 2)
    pd.testing.assert_frame_equal(table, original)
    table.loc[:, "a"] = 0.0
    assert fit.predict(draws=DRAWS).table.equals(before)


def test_a_path_serves_as_a_table(build, data, tmp_path):
    data.to_csv(tmp_path / "data.csv", index=False)
    fit = short_fit(build("z ~ a + soil", tmp_path / "data.csv", XY))
    result = fit.predict(str(tmp_path / "data.csv"), draws=DRAWS).table
    assert result.equals(usual(build, "z ~ a + soil"))


def test_longitudes_in_either_convention_and_across_the_date_line(build, data):
    pacific = data.assign(x=170 + 20 * data["x"], y=30 + 15 * data["y"])
    signed = pacific.assign(x=(pacific["x"] + 180) % 360 - 180)
    fit = short_fit(build("z ~ a", pacific, XY, lonlat=True))
    for table in (signed, pacific.assign(x=pacific["x"] - 180)):
        model = build("z ~ a", table, XY, lonlat=True)
        # A sweep of counts visits sites in the order of their coordinates, so it takes these draws.
        other = model._fit(fit._run) if data is COUNTS else short_fit(model)
        assert_close(other.predict(draws=DRAWS).table, fit.predict(draws=DRAWS).table)


def test_every_longitude_of_a_pole_is_one_place(build, data):
    arctic = data.assign(x=360 * data["x"], y=(82 + 10 * data["y"]).clip(upper=90))
    fit = short_fit(build("z ~ 1", arctic, XY, lonlat=True))
    result = fit.predict({"x": [0, 77, -180], "y": [90, 90, 90], "a": 0}, draws=DRAWS).table
    assert_close(result.diff()[1:], 0, 1e-10)


def test_rows_with_no_response_are_counted_and_predicted(build, data):
    gappy = data.assign(z=data["z"].mask(data.index < 5))
    fit = short_fit(build("z ~ a", gappy, XY))
    assert fit.model.n_missing == 5
    assert "5 rows with a missing response" in repr(fit)
    without = short_fit(build("z ~ a", data[5:], XY))
    assert fit.predict(draws=DRAWS).table.equals(without.predict(data, draws=DRAWS).table)


@pytest.mark.parametrize(
    "terms",
    [
        "soil",
        "scale(a)",
        "center(a):soil",
        "poly(a, 3)",
        "bs(a, df=4)",
        "cr(a, df=3, constraints='center')",
        "C(a > 0)",
    ],
)
def test_three_rows_are_predicted_as_in_the_whole(build, data, terms):
    fit = short_fit(build(f"z ~ {terms}", data, XY))
    three = fit.predict(data.iloc[[30, 3, 9]].drop(columns="z"), draws=DRAWS).table
    assert list(three.index) == [30, 3, 9]
    assert_close(three, fit.predict(draws=DRAWS).table.loc[[30, 3, 9]], 1e-9)


def test_joint_draws_at_targets_that_coincide(build, data, model_name):
    smooth = {"cov": sp.SquaredExponential(2.0)} if model_name.startswith("GP") else {}
    fit = short_fit(build("z ~ a", data, XY, **smooth), 100)
    targets = pd.concat([data, data[:5]])
    draws = fit.simulate(targets, 2000, kind="mean", seed=1)
    assert_close(draws[:, :5], draws[:, -5:])
    mean, error = mean_and_error(draws[None])
    assert np.abs((mean - fit.predict(targets, kind="mean").table["mean"]) / error).max() < LIMIT


def test_users_text_stays_text(build, data):
    odd = r"<b>$\bad{$</b>"
    table = data.rename(columns={"a": odd, "x": f"{odd}x", "z": f"{odd}z"})
    fit = short_fit(build(f"`{odd}z` ~ `{odd}`", table, [f"{odd}x", "y"]))
    prediction = fit.predict(table.set_axis([odd] * 48), draws=DRAWS)
    for page in (fit._repr_html_(), prediction._repr_html_()):
        assert odd not in page
        assert "&lt;b&gt;" in page
    for figure in (fit.plot_trace(figure=Figure()), prediction.plot(Figure())):
        figure.savefig(io.BytesIO(), format="png", dpi=30)  # \bad would fail as mathematics


def test_geometry_serves_as_coordinates_and_a_map_as_a_grid(build, model_name):
    table = survey(30)
    points = gpd.points_from_xy(table["x"], table["y"])
    fit = short_fit(
        build(
            "z ~ 1" if "Counts" not in model_name else "I(z > 1) ~ 1",
            gpd.GeoDataFrame(table[["a", "z"]], geometry=points, crs=32632),
        ),
        5,
    )
    surface = fit.map(0.1, at={"a": 0} if model_name == "GPInTime" else None, kind="mean")
    cells = surface.to_geopandas().to_crs(32632)
    assert len(cells) > 50
    assert_allclose(fit.predict(cells.assign(a=0), kind="mean").table, surface.table, rtol=1e-7)
