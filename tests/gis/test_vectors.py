import shutil
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from numpy.testing import assert_allclose

import spmcmc as sp
from support.data import XY, short_fit, survey
from support.gis import SOUTH, UTM, WEST, fitted, sites

SITES = sites()


@pytest.fixture(scope="module")
def fit():
    return fitted()


def test_geometry_gives_what_its_columns_would(fit):
    plain = pd.DataFrame({"z": SITES["z"], "x": SITES.geometry.x, "y": SITES.geometry.y})
    assert fit.model.coords == XY
    assert list(SITES.columns) == ["z", "w", "height", "geometry"]
    assert fit.predict(SITES).table.equals(fitted(plain, coords=XY).predict().table)


@pytest.mark.parametrize("name", ["s.gpkg", "s.shp", "s.geojson", "s.fgb", "s.parquet", "s.zip"])
def test_files_that_others_wrote(name, fit, tmp_path):
    path = tmp_path / name
    if name == "s.parquet":
        SITES.to_parquet(path)
    elif name == "s.zip":
        (tmp_path / "parts").mkdir()
        pyogrio.write_dataframe(SITES, tmp_path / "parts" / "s.shp")
        shutil.make_archive(tmp_path / "s", "zip", tmp_path / "parts")
    else:
        pyogrio.write_dataframe(SITES, path)
    found = fitted(path).predict(SITES)
    assert_allclose(found.table, fit.predict().table, rtol=1e-7)
    assert found.to_geopandas().crs == UTM


def test_layers_and_missing_parts_are_named(tmp_path):
    for layer in ("wells", "springs"):
        pyogrio.write_dataframe(SITES[: 10 * len(layer)], tmp_path / "s.gpkg", layer=layer)
    with pytest.raises(ValueError, match=r"layers 'wells', 'springs'.*sheet="):
        sp.read_table(tmp_path / "s.gpkg")
    assert len(sp.read_table(tmp_path / "s.gpkg", sheet="wells")) == 50
    SITES.to_file(tmp_path / "s.shp")
    (tmp_path / "s.dbf").unlink()
    with pytest.raises(ValueError, match=r"needs its \.dbf"):
        sp.read_table(tmp_path / "s.shp")


def test_degrees_set_lonlat_and_feet_are_named():
    model = sp.GP("z ~ 1", SITES.to_crs(4326))
    assert (model.coords, model.lonlat) == (("lon", "lat"), True)
    assert sp.GP("z ~ 1", SITES.to_crs(4807)).data["lat"].mean() == pytest.approx(46.98, abs=0.01)
    counties = sp.datasets.north_carolina().to_crs(2264)
    figure = short_fit(sp.GP("births ~ 1", counties), 4).predict().plot()
    assert figure.axes[-1].get_xlabel() == "x (US survey feet)"


@pytest.mark.parametrize("crs", [4326, 3857, 3035])
def test_targets_are_reprojected_and_keep_their_own_geometry(crs, fit):
    moved = SITES.assign(x=SITES.to_crs(crs).geometry.x, y=0.0).to_crs(crs)
    found = fit.predict(moved)
    assert_allclose(found.table, fit.predict().table, rtol=1e-7)
    assert found.to_geopandas().geometry.equals(moved.geometry)


def test_a_reprojected_area_is_still_the_one_that_was_observed():
    counties = sp.datasets.north_carolina()
    own = short_fit(sp.GP("deaths ~ 1", counties, family="poisson", exposure="births"), 10)
    found = own.predict(counties.to_crs(2264), kind="mean")
    assert_allclose(found.table, own.predict(kind="mean").table)


def test_a_covariate_called_x_is_left_alone():
    model = sp.GP("z ~ x", SITES.assign(x=SITES["height"]))
    assert model.coords == ("geometry_x", "y")
    assert model.data["x"].equals(SITES["height"])


def test_named_columns_outrank_geometry():
    kilometres = SITES.assign(east=SITES.geometry.x / 1000, north=SITES.geometry.y / 1000)
    own = fitted(kilometres, coords=("east", "north"))
    plain = pd.DataFrame(kilometres.drop(columns="geometry"))
    assert own.predict(kilometres).table.equals(own.predict(plain).table)
    assert "spatial_ref" not in own.map(1).to_xarray().coords
    with pytest.raises(ValueError, match=r"'east', 'north'"):
        own.predict(SITES)


def test_missing_reference_systems_are_named(fit):
    with pytest.warns(sp.DataWarning, match="no coordinate reference system.*EPSG:32632"):
        fit.predict(SITES.set_crs(None, allow_override=True))
    with pytest.warns(sp.DataWarning, match="could be in degrees"):
        sp.GP("z ~ 1", SITES.to_crs(4326).set_crs(None, allow_override=True))
    with pytest.warns(sp.DataWarning, match="the data have no coordinate reference system"):
        fitted(SITES.set_crs(None, allow_override=True)).predict(SITES)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (None, "missing or empty in row 3"),
        (shapely.LineString([(0, 0), (1, 1)]), "LineString in row 3"),
    ],
)
def test_other_geometry_is_named(shape, message):
    odd = SITES.copy()
    odd.loc[3, "geometry"] = shape
    with pytest.raises(ValueError, match=message):
        sp.GP("z ~ 1", odd)


def test_mistakes_with_coords_are_named():
    with pytest.raises(TypeError, match="Give coords"):
        sp.GP("z ~ 1", survey())
    with pytest.raises(ValueError, match="projected, so leave out lonlat"):
        sp.GP("z ~ 1", SITES, lonlat=True)


def test_a_polygon_across_the_date_line_has_its_centre_there():
    halves = shapely.MultiPolygon([shapely.box(178, 0, 180, 2), shapely.box(-180, 0, -178, 2)])
    shapes = [halves, *(shapely.box(x, 3, x + 1, 4) for x in (175, 177, -177))]
    model = sp.GP("z ~ 1", gpd.GeoDataFrame({"z": [1, 3, 2, 5]}, geometry=shapes, crs=4326))
    assert_allclose(model.data["lon"], [180, 175.5, 177.5, -176.5])


def test_a_saved_fit_keeps_its_geometry(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = sp.load(tmp_path / "fit.nc")
    back = loaded.predict().to_geopandas()
    assert back.crs == UTM
    assert back.geometry.equals(SITES.geometry)
    assert loaded.map(500).to_xarray().identical(fit.map(500).to_xarray())
    assert_allclose(loaded.predict(SITES.to_crs(4326)).table, fit.predict().table, rtol=1e-7)


@pytest.mark.parametrize("name", ["p.gpkg", "p.geojson", "p.csv", "p.nc"])
def test_predictions_are_written_with_their_rows(name, fit, tmp_path):
    new = SITES.assign(Mean=1.0, fid=7, note="=1+1").set_axis(pd.Index(range(5, 65), name="well"))
    prediction, path = fit.predict(new, exceeds=2), tmp_path / name
    prediction.save(path)
    if name == "p.csv":
        back = pd.read_csv(path)
        assert back["note"][0] == "'=1+1"
    elif name == "p.nc":
        back = pytest.importorskip("xarray").load_dataset(path).to_dataframe()
    else:
        back = pyogrio.read_dataframe(path)
        assert back.crs == (UTM if name == "p.gpkg" else 4326)
        assert back.to_crs(UTM).distance(SITES.geometry).max() < 0.01
    assert_allclose(back[prediction.table.columns], prediction.table)
    assert_allclose(back[["well", "x"]], np.column_stack([new.index, SITES.geometry.x]))


def test_what_cannot_be_saved_says_why(fit, tmp_path):
    with pytest.raises(ValueError, match="needs a grid"):
        fit.predict().save(tmp_path / "p.tif")
    with pytest.raises(ValueError, match=r"end its name with '\.tif'"):
        fit.predict().save(tmp_path / "p.shp")
    with pytest.raises(ValueError, match="no places"):
        fit.predict(SITES.assign(g=1), by="g").to_geopandas()
    plain = fitted(survey(), coords=XY).predict()
    with pytest.warns(sp.DataWarning, match="GeoJSON is read as longitude"):
        plain.save(tmp_path / "p.geojson")
    assert [path.name for path in tmp_path.iterdir()] == ["p.geojson"]


def test_a_missing_extra_gives_its_command(fit, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(ImportError, match=r"pip install 'spmcmc\[geo\]'"):
        fit.map(1000).save(tmp_path / "z.tif")


def test_dicts_and_indexes_give_targets(fit):
    x, y = np.meshgrid(WEST + np.arange(5.0), SOUTH + np.arange(4.0))
    flat = pd.DataFrame({"x": x.ravel(), "y": y.ravel()})
    wanted = fit.predict(flat).table
    for new in ({"x": x, "y": y}, flat.set_index(["y", "x"]), {"x": WEST, "y": SOUTH}):
        found = fit.predict(new).table
        assert_allclose(found, wanted[: len(found)])
    with pytest.raises(ValueError, match=r"'x' has 5, 'y' has 4\. For a grid"):
        fit.predict({"x": x[0], "y": y[:, 0]})


def test_named_columns_of_targets_stand_unless_they_are_in_another_system():
    degrees = SITES.to_crs(4326).geometry
    table = SITES.assign(lon=degrees.x, lat=degrees.y)
    own = fitted(table, coords=("lon", "lat"), lonlat=True, priors={})
    shifted = table.assign(lon=table["lon"] + 0.03)
    wanted = own.predict(shifted[["lon", "lat"]]).table
    assert own.predict(shifted).table.equals(wanted)
    assert own.predict(shifted.set_geometry(SITES.buffer(9).boundary)).table.equals(wanted)
    metres = table.assign(lon=SITES.geometry.x.round(), lat=SITES.geometry.y.round())
    assert_allclose(own.predict(metres[:1]).table, own.predict(table[:1]).table)


@pytest.mark.parametrize("width", [0, 100])
def test_rounded_columns_keep_the_system_of_their_geometry(width):
    table = SITES.assign(e=SITES.geometry.x.round() + width / 2, n=SITES.geometry.y.round())
    table = table.set_geometry(SITES.buffer(width)) if width else table
    assert fitted(table, coords=("e", "n")).map(100).to_geopandas().crs == UTM


@pytest.mark.parametrize("name", ["s.gpx", "s.kml", "s.parquet"])
def test_waypoints_placemarks_and_geoparquet_are_geodataframes(name, tmp_path):
    path, points = tmp_path / name, [(9.5, 47.0), (9.6, 47.2)]
    if name == "s.gpx":
        body = "".join(f'<wpt lon="{x}" lat="{y}"><ele>5</ele></wpt>' for x, y in points)
        path.write_text(f'<?xml version="1.0"?><gpx version="1.1" creator="a">{body}</gpx>')
    elif name == "s.kml":
        body = "".join(
            f"<Placemark><Point><coordinates>{x},{y}</coordinates></Point></Placemark>"
            for x, y in points
        )
        root = '<kml xmlns="http://www.opengis.net/kml/2.2">'
        path.write_text(f'<?xml version="1.0"?>{root}<Document>{body}</Document></kml>')
    else:
        gpd.GeoDataFrame(geometry=shapely.points(points), crs=4326).to_parquet(path)
    assert_allclose((table := sp.read_table(path)).get_coordinates(), points)
    assert table.crs == 4326


def test_a_large_polygon_has_one_centre_in_any_projection():
    shapes = [shapely.box(x, 20, x + 30, 75).segmentize(5) for x in (-60, -30, 0, 30)]
    table = gpd.GeoDataFrame({"z": [1, 3, 2, 5]}, geometry=shapes, crs=4326)
    own = fitted(table)
    assert_allclose(own.predict(table.to_crs(3857)).table, own.predict().table, rtol=1e-6)
