import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
import xarray as xr
from matplotlib.colors import LogNorm
from numpy.testing import assert_allclose

import spmcmc as sp
from spmcmc.cli import main
from support.commands import skip_drawing
from support.data import XY, short_fit, survey
from support.gis import SOUTH, UTM, WEST, fitted, read_raster, sites, write_raster


def box(west, south, east, north):
    return shapely.box(*(1000 * np.array([west, south, east, north]) + [WEST, SOUTH] * 2))


BLOCKS = gpd.GeoDataFrame(
    {"name": ["ring", "pair", "plain"]},
    geometry=[
        box(0, 0, 4, 4) - box(0.5, 0.5, 2, 2),
        box(5, 0, 6, 1) | box(8, 3, 10, 6),
        box(5, 2, 7, 5),
    ],
    index=[10, 20, 30],
    crs=UTM,
)


@pytest.fixture(scope="module")
def fit():
    return fitted()


def cells_of(prediction):
    return prediction.table.index.to_frame(index=False)


def test_the_grid_follows_a_curved_bank_and_fills_small_gaps():
    rng = np.random.default_rng(0)
    turn, radius = rng.uniform(0, np.pi, 300), rng.uniform(8, 10, 300)
    bank = pd.DataFrame({"x": radius * np.cos(turn), "y": radius * np.sin(turn), "z": turn})
    grid = fitted(bank, coords=XY).map().to_xarray()["mean"]
    radii = np.hypot(grid["x"], grid["y"]).where(grid.notnull())
    assert 7 < radii.min() < radii.max() < 11
    assert 12_000 < grid.count() < 32_000
    assert (
        grid.sel(x=bank["x"].to_xarray(), y=bank["y"].to_xarray(), method="nearest").notnull().all()
    )
    square = survey(400).query("(x - 0.5)**2 + (y - 0.5)**2 > 0.04")
    grid = fitted(square, coords=XY).map(0.05).to_xarray()["mean"]
    assert grid.sel(x=0.5, y=0.5, method="nearest").notnull()


def test_a_short_range_gets_finer_cells(fit):
    short = fitted(priors={"variance": 1, "range": 200, "noise_variance": 0.01})
    assert len(short.map().table) > 3 * len(fit.map().table)


def test_data_on_a_grid_are_mapped_on_it():
    pixels = sp.datasets.terrain().query("x < 110 and y < 100").sample(3000, random_state=0)
    grid = fitted(pixels, "elevation ~ 1", coords=XY, neighbors=3).map().to_xarray()
    assert_allclose(grid["x"], np.arange(110))


@pytest.mark.parametrize("crs", [UTM, 4326])
def test_within_keeps_to_polygons_with_holes_and_parts(crs, fit):
    prediction = fit.map(250, within=BLOCKS.to_crs(crs))
    cells = cells_of(prediction)
    assert shapely.contains_xy(BLOCKS.union_all(), cells["x"], cells["y"]).all()
    assert len(cells) * 250**2 == BLOCKS.area.sum()
    axes = prediction.plot().axes[0]
    assert (len(axes.images), len(axes.collections[0].get_paths()), axes.get_aspect()) == (1, 3, 1)
    assert len(axes.lines[0].get_xdata()) == 60


def test_a_map_crosses_the_date_line_in_one_piece(tmp_path):
    table = survey(50).assign(
        x=lambda t: (356 + 8 * t["x"]) % 360 - 180, y=lambda t: 5 * t["y"] - 20
    )
    own = short_fit(sp.GP("z ~ 1", table, XY, lonlat=True), 4)
    halves = shapely.box(177, -19, 180, -17) | shapely.box(-180, -19, -178, -17)
    own.map(0.5, within=gpd.GeoSeries([halves], crs=4326)).save(tmp_path / "z.tif")
    x, y, bands, crs = read_raster(tmp_path / "z.tif")
    assert (x.min(), x.max(), crs.to_epsg()) == (177.25, 181.75, 4326)
    rows = {"x": (x + 180) % 360 - 180, "y": y}
    assert_allclose(bands[0].ravel(), own.predict(rows).table["mean"], rtol=1e-7)
    own.map(0.5, within=halves).save(tmp_path / "z.geojson")
    assert_allclose(gpd.read_file(tmp_path / "z.geojson").geometry.x, rows["x"].ravel())
    assert np.ptp(own.map(0.5).to_xarray()["x"].values) < 10
    assert own.map(by=halves).table["mean"][0] == pytest.approx(bands[0].mean(), abs=0.05)


def test_covariates_take_stated_typical_values():
    table = survey(60).assign(
        soil=["clay", "sand", "sand"] * 20, g=list("abcde") * 12, a=np.arange(60)
    )
    own = short_fit(sp.GP("z ~ a + soil + (1 | g)", table, XY), 4)
    prediction = own.map(0.2)
    assert prediction.title == "z, for a = 30, soil = sand, a new g"
    rows = cells_of(prediction).assign(a=30, soil="sand", g="other")
    assert_allclose(prediction.table, own.predict(rows).table)
    chosen = own.map(0.2, at={"soil": "clay", "g": "b"})
    assert_allclose(chosen.table, own.predict(rows.assign(soil="clay", g="b")).table)
    assert chosen.plot(title="In $, $").get_suptitle() == r"In \$, \$"


def test_times_and_depths_are_slices(tmp_path):
    table = survey(60).assign(day=pd.date_range("2024-01-01", periods=3).repeat(20))
    own = short_fit(sp.GP("z ~ 1", table, XY, time="day"), 4)
    last, both = own.map(0.2), own.map(0.2, at={"day": ["2024-01-03", "2024-01-01"]})
    assert last.title == "z, for day = 2024-01-03"
    assert_allclose(both.to_xarray()["mean"][0], last.to_xarray()["mean"])
    assert len(both.plot().axes) == 2 * len(last.plot().axes) == 4
    both.save(tmp_path / "z.nc")
    with pytest.raises(ValueError, match=r"several of 'day'\. Save it as \.nc"):
        both.save(tmp_path / "z.tif")
    deep = short_fit(sp.GP("z ~ 1", table.assign(a=table["x"][::-1].values), (*XY, "a")), 4)
    sliced = deep.map(0.2, at={"a": 0.5})
    assert (sliced.title, len(sliced.plot().axes[0].images)) == ("z, for a = 0.5", 1)
    assert len(short_fit(sp.GP("z ~ 1", table, "x"), 4).map().plot().axes[0].lines) == 1


def test_a_formula_that_stops_short_of_the_margin_leaves_it_blank():
    grid = short_fit(sp.GP("z ~ log(x)", survey(), XY), 4).map(0.02).to_xarray()["mean"]
    assert grid.where(grid["x"] < 0).count() == 0 < grid.count()


@pytest.mark.parametrize("size", [{"exposure": "due"}, {}])
def test_a_relative_risk_diverges_about_one(size):
    counties = sp.datasets.north_carolina().assign(due=lambda t: t["births"] * 667 / 329_962)
    formula = "deaths ~ 1" if size else "deaths ~ offset(log(due))"
    own = short_fit(sp.GP(formula, counties, family="poisson", **size), 10)
    prediction = own.map(0.1)
    norm = prediction.plot().axes[0].images[0].norm
    assert prediction.title == "relative risk of deaths"
    assert (type(norm), norm(1.0)) == (LogNorm, pytest.approx(0.5))
    assert prediction.table["mean"].median() == pytest.approx(1, abs=0.3)
    assert own.predict(kind="latent", inverse=np.exp).title == (
        "relative risk of deaths" if size else "expected deaths"
    )
    assert own.predict(kind="latent").title.startswith("log of the")
    choropleth = own.predict(kind="mean")
    drawn = choropleth.plot().axes[0].collections[0]
    assert_allclose(drawn.get_array(), choropleth.table["mean"])
    assert (choropleth.title, len(drawn.get_paths())) == ("expected deaths", 100)


def test_an_inverse_is_put_in_words():
    own = short_fit(sp.GP("log(price) ~ 1", sp.datasets.baltimore()[:40], XY), 4)
    asked = [{}, {"inverse": np.exp}, {"inverse": np.exp, "kind": "mean"}, {"inverse": np.sinh}]
    titles = ["log(price)", "price", "typical price", "sinh(log(price))"]
    assert [own.predict(**one).title for one in asked] == titles


def test_block_averages_equal_those_of_a_fine_grid(fit, tmp_path):
    cells = cells_of(fit.map(100, within=BLOCKS))
    held = [shapely.contains_xy(shape, cells["x"], cells["y"]) for shape in BLOCKS.geometry]
    cells["block"] = BLOCKS.index[np.argmax(held, axis=0)]
    wanted = fit.predict(cells, kind="mean", by="block").table
    assert_allclose(fit.predict(cells, kind="mean", by=BLOCKS).table, wanted)
    BLOCKS.to_crs(4326).to_file(tmp_path / "blocks.gpkg")
    for found in (fit.map(by=BLOCKS), fit.predict(by=tmp_path / "blocks.gpkg")):
        assert_allclose((found.table.values - wanted) / wanted[["sd"]].values, 0, atol=0.25)
        assert_allclose(found.table["sd"], wanted["sd"], rtol=0.05)
    # Far less than the cells' own, but far more than if they were independent
    each = fit.predict(cells, kind="mean").table["sd"].groupby(cells["block"]).mean()
    assert (wanted["sd"] / each).between(0.15, 0.6).all()
    fit.map(by=BLOCKS).save(tmp_path / "means.gpkg")
    back = pyogrio.read_dataframe(tmp_path / "means.gpkg")
    assert (list(back["name"]), list(back["index"])) == (list(BLOCKS["name"]), [10, 20, 30])
    assert_allclose(back.area, BLOCKS.area)


def test_overlapping_tiny_and_empty_blocks(fit):
    odd = gpd.GeoSeries([box(0, 0, 4, 4), box(2, 2, 6, 6), box(3, 3, 3.001, 3.001)], crs=UTM)
    together, point = fit.map(by=odd).table, {"x": WEST + 3000.5, "y": SOUTH + 3000.5}
    assert_allclose(together[1:2], fit.map(by=odd[1:2]).table)
    assert_allclose(together[2:], fit.predict(point, kind="mean").table, rtol=1e-2)
    with pytest.warns(sp.DataWarning, match="No target lies in row 2 of by"):
        assert list(fit.predict(sites(), by=odd).table["mean"].isna()) == [False, False, True]


def test_blocks_in_degrees_are_weighted_by_area():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(0, 40, 30), "y": rng.uniform(0, 80, 30)})
    table["z"] = table["y"] + 1e-3 * rng.normal(size=30)
    own = short_fit(sp.GP("z ~ y", table, XY, lonlat=True), 4)
    latitudes = np.linspace(0, 80, 1000)
    wanted = np.average(latitudes, weights=np.cos(np.radians(latitudes)))
    assert own.map(by=shapely.box(0, 0, 40, 80)).table["mean"][0] == pytest.approx(wanted, abs=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resolution": 1e-3}, "needs more cells than memory holds. It is the width"),
        ({"resolution": 1e6}, "fewer than two cells"),
        ({"resolution": -1}, "resolution must be greater than 0"),
        ({"within": sites()}, "within must be polygons, but has something else"),
        ({"within": 3}, "within must be polygons"),
        ({"within": shapely.box(0, 0, 1, 1)}, "far from the data"),
        ({"by": "county"}, "no column 'county'"),
        ({"at": {"depth": 1}}, "Unknown column in at 'depth'"),
        ({"at": 3}, "at must be a dict"),
        ({"kind": "mea"}, "Did you mean 'mean'"),
        ({"exceed": 1}, "Did you mean 'exceeds'"),
    ],
)
def test_mistakes_are_named(options, message, fit):
    with pytest.raises((ValueError, TypeError), match=message):
        fit.map(**options)


@pytest.mark.slow
def test_the_command_writes_a_surface_or_blocks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    skip_drawing(monkeypatch)
    sites().to_file("s.gpkg"), BLOCKS.to_file("b.gpkg"), write_raster("h.tif")
    command = ["fit", "s.gpkg", "--formula", "w ~ height", "--out", "out", "--chains", "1"]
    assert main([*command, "--at", "height=h.tif", "--cell-size", "500"]) == 0
    wanted = sp.load("out/fit.nc").map(500, at={"height": "h.tif"}).to_xarray()["mean"]
    assert_allclose(read_raster("out/map.tif")[2][0], wanted)
    assert len(pd.read_csv("out/predictions.csv")) == 60
    assert main([*command, "--by", "b.gpkg", "--at", "height=0"]) == 0
    assert len(pyogrio.read_dataframe("out/map.gpkg")) == 3
    assert not (tmp_path / "out/map.tif").exists()
    assert main([*command, "--predict", "h.tif"]) == 0
    assert read_raster("out/map.tif")[2].shape == (4, 32, 48)
    assert main([*command, "--out", "other", "--at", "depth=1"]) == 1
    assert "'depth'" in capsys.readouterr().err
    assert not (tmp_path / "other").exists()


def test_the_command_maps_areas(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_drawing(monkeypatch)
    sp.datasets.north_carolina()[:30].to_file("nc.gpkg")
    command = ["fit", "nc.gpkg", "--formula", "log(births) ~ 1", "--cov", "car", "--out", "out"]
    assert main([*command, "--seed", "1", "--chains", "1"]) == 0
    assert_allclose(
        pyogrio.read_dataframe("out/map.gpkg")["mean"], pd.read_csv("out/predictions.csv")["mean"]
    )


@pytest.fixture(scope="module")
def world():
    table = survey(50).assign(x=lambda t: 300 * t["x"] - 150, y=lambda t: 120 * t["y"] - 60)
    return short_fit(sp.GP("z ~ 1", table, XY, lonlat=True), 4)


@pytest.mark.parametrize("is_cut", [True, False])
def test_a_wide_country_reaches_over_the_date_line(is_cut, world):
    whole = shapely.box(30, 50, 190, 70).segmentize(7)
    halves = [whole & shapely.box(0, 0, 180, 90), shapely.box(-180, 50, -170, 70)]
    leaping = shapely.transform(whole, lambda points: (points + 180) % 360 - 180)
    shapes = gpd.GeoSeries([shapely.MultiPolygon(halves) if is_cut else leaping], crs=4326)
    prediction = world.map(5, within=shapes)
    assert prediction.table.equals(world.map(5, within=whole).table)
    assert 20 < min(limits := prediction.plot().axes[0].get_xlim()) < max(limits) < 200


def test_a_wide_box_round_the_sites_does_not_cross_the_date_line(world):
    prediction = world.map(10, within=shapely.box(-170, -60, 170, 60))
    assert_allclose(prediction.to_xarray()["x"], np.arange(-165, 170, 10))
    assert np.abs(prediction.plot().axes[0].get_xlim()).max() < 180
    with pytest.warns(sp.DataWarning, match="the short way.*segmentize"):
        assert len(world.map(10, within=shapely.box(-170, -20, 170, 20)).table) == 8


def test_a_map_of_areas_is_saved_with_their_own_exposures():
    counties = sp.datasets.north_carolina()[:30]
    model = sp.GP("deaths ~ 1", counties, cov=sp.CAR(), family="poisson", exposure="births")
    saved = short_fit(model, 4).map().to_geopandas()
    assert saved["births"].equals(counties["births"])
    assert saved["mean"].max() < 0.1


def test_a_trend_in_longitude_counts_it_as_the_data_do():
    table = survey(50).assign(x=lambda t: 240 + 20 * t["x"], z=lambda t: t["z"] + t["x"])
    own = short_fit(sp.GP("z ~ x", table, XY, lonlat=True), 4)
    wanted = own.predict({"x": 250, "y": 0.5}).table
    assert_allclose(own.predict(gpd.GeoSeries([shapely.Point(-110, 0.5)], crs=4326)).table, wanted)
    found = own.predict({"x": -110, "y": 0.5}).to_geopandas()
    assert_allclose(found[list(wanted)], wanted)
    assert found["x"][0] == found.geometry.x[0] == -110
    table["x"] = (table["x"] + 110) % 360 - 180  # across the date line
    own = short_fit(sp.GP("z ~ x", table, XY, lonlat=True), 4)
    cells = cells_of(grid := own.map(0.5))
    assert_allclose(grid.table, own.predict(cells.assign(x=(cells["x"] + 180) % 360 - 180)).table)


def test_areas_are_mapped_once_at_each_time_with_its_covariates():
    rng, counties = np.random.default_rng(0), sp.datasets.north_carolina()[:12]
    table = pd.concat([counties.assign(year=year) for year in (2000, 2001)], ignore_index=True)
    table["a"], table["z"] = rng.normal(size=(2, 24))
    own = short_fit(sp.GP("z ~ a", table, cov=sp.CAR(), time="year"), 4)
    assert_allclose(own.map(at={"year": 2000}).table, own.predict(table[:12]).table)
    wanted = own.predict(pd.concat([table[:12], table[12:].assign(year=2003)]))
    assert_allclose((both := own.map(at={"year": [2000, 2003]})).table, wanted.table)
    assert both.plot().axes[1].get_title() == "year = 2003"


@pytest.mark.parametrize("form", ["text", "dates", "zoned"])
def test_the_times_of_a_grid_are_saved_as_dates(form, tmp_path):
    days = pd.date_range("2024-01-01", periods=3, tz="CET" if form == "zoned" else None)
    given = {"text": days.strftime("%Y-%m-%d"), "dates": days.date, "zoned": days}[form]
    own = short_fit(sp.GP("z ~ 1", survey(60).assign(day=days.repeat(20)), XY, time="day"), 4)
    own.map(0.2, at={"day": list(given)}).save(tmp_path / "z.nc")
    with xr.open_dataset(tmp_path / "z.nc") as saved:
        assert np.array_equal(saved["day"], days.tz_localize(None))


@pytest.mark.parametrize(("crs", "sign"), [(3413, 1), (3031, -1)])
def test_a_projected_polygon_may_hold_a_pole(crs, sign, world):
    corners = gpd.GeoSeries.from_xy([0, 0], [60 * sign, 80 * sign], crs=4326).to_crs(crs)
    outer, inner = shapely.buffer(shapely.Point(0, 0), np.hypot(corners.x, corners.y), quad_segs=64)
    polar = gpd.GeoSeries([outer, outer - inner], crs=crs)
    bands = [shapely.box(-180, 60 * sign, 180, edge * sign) for edge in (90, 80)]
    assert_allclose(world.map(by=polar).table, world.map(by=bands).table, atol=0.02)
    assert world.map(5, within=polar[1:]).table.equals(world.map(5, within=bands[1]).table)


def test_the_command_writes_blocks_that_have_no_system(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_drawing(monkeypatch)
    for name, table in (("sites", sites()), ("blocks", BLOCKS)):
        table.to_file(f"{name}.shp")
        (tmp_path / f"{name}.prj").unlink()
    command = ["fit", "sites.shp", "--formula", "z ~ 1", "--by", "blocks.shp", "--out", "out"]
    assert main([*command, "--seed", "1", "--chains", "1", "--draws", "20"]) == 0
    assert list(pyogrio.read_dataframe("out/map.gpkg")["name"]) == list(BLOCKS["name"])


def test_north_before_east_is_named_where_it_matters(tmp_path):
    own = fitted(survey(30), coords=("y", "x"))
    grid, point = own.map(0.2), gpd.GeoSeries([shapely.Point(0.2, 0.8)])
    for call in (
        lambda: grid.save(tmp_path / "z.tif"),
        grid.to_geopandas,
        lambda: own.predict(point),
        lambda: own.map(by=point.buffer(0.1)),
    ):
        with pytest.warns(sp.DataWarning, match=r"taken to run east.*coords=\('x', 'y'\)"):
            call()


def test_a_wide_map_keeps_its_labels_on_the_page(world):
    figure = world.map(6, within=shapely.box(-180, -90, 180, 84)).plot()
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert 0 < drawn.x0 < drawn.x1 < figure.get_figwidth()


def test_a_ring_is_averaged_where_it_lies_and_not_in_its_hole():
    hole = box(1, 1, 3, 3)
    shapes = [box(0, 0, 4, 4) - box(0.5, 1, 3, 3), hole, box(4, 0, 5, 4), box(5, 0, 6, 4)]
    areas = gpd.GeoDataFrame({"z": [1, 4, 2, 3]}, geometry=shapes, crs=UTM)
    own = short_fit(sp.GP("z ~ 1", areas, cov=sp.CAR()), 4)
    assert_allclose(own.map(by=areas).table, own.map(kind="mean").table)


def test_polygons_with_no_area_or_no_place_are_named(fit):
    with pytest.raises(ValueError, match="within has no area"):
        fit.map(within=box(0, 1, 4, 1))
    with pytest.raises(ValueError, match="beyond the reach"):
        fit.map(within=BLOCKS.set_crs(4326, allow_override=True))
