import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose

import spmcmc as sp
from support.gis import SOUTH, UTM, WEST, fitted, read_raster, sites, slope, write_raster

SITES = sites()


@pytest.fixture(scope="module")
def fit():
    return fitted(formula="w ~ height")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def by_rows(fit, x, y, **columns):
    rows = pd.DataFrame({k: np.ravel(v) for k, v in {"x": x, "y": y, **columns}.items()}).dropna()
    return fit.predict(rows).table["mean"].reindex(range(x.size)).to_numpy().reshape(x.shape)


@pytest.mark.parametrize("name", ["z.tif", "z.nc"])
def test_a_map_lies_in_the_right_place(name):
    SITES.to_file("sites.gpkg")
    own = fitted("sites.gpkg")
    own.map(exceeds=3).save(name)
    x, y, bands, crs = read_raster(name if name == "z.tif" else "netcdf:z.nc:mean")
    known = ~np.isnan(bands[0])
    assert crs.to_epsg() == UTM
    assert 0.5 < known.mean() < 1
    assert y[0, 0] > y[-1, 0]
    assert_allclose(bands[0][known][::50], by_rows(own, x[known][::50], y[known][::50]), atol=1e-9)
    assert np.median(np.abs(bands[0] - slope(x, y))[known]) < 0.1
    if name == "z.tif":
        with rasterio.open(name) as file:
            assert file.descriptions == ("mean", "sd", "lower", "upper", "probability")
            assert np.isnan(file.nodata)


@pytest.mark.parametrize("south_up", [False, True])
@pytest.mark.parametrize("form", ["file", "masked", "unmasked", "named", "turned", "netcdf"])
def test_a_raster_is_predicted_on_its_own_cells(form, south_up, fit):
    x, y, values = write_raster("h.tif", south_up, hole=True, name="height" * (form == "named"))
    new = "h.tif"
    if form not in ("file", "named"):
        with rioxarray.open_rasterio(new, masked=form != "unmasked") as opened:
            new = opened.load()
    if form in ("turned", "netcdf"):
        new = new.squeeze("band").transpose("x", "y").to_dataset(name="height")
    if form == "netcdf":
        new.to_netcdf(new := "h.nc", engine="h5netcdf")
    prediction, wanted = fit.predict(new), by_rows(fit, x, y, height=values)
    assert_allclose(prediction.to_xarray()["mean"].transpose("y", "x"), wanted)
    assert prediction.to_xarray().rio.crs.to_epsg() == UTM
    assert len(prediction.to_geopandas()) == values.size - 24
    prediction.save("w.tif")
    order = slice(None, None, -1 if south_up else 1)
    assert_allclose(
        np.array([*read_raster("w.tif")[:2], read_raster("w.tif")[2][0]]),
        np.array([x, y, wanted])[:, order],
    )


def test_a_raster_that_the_model_does_not_read_is_a_mask():
    values = write_raster("h.tif", hole=True, dtype="int16")[2]
    assert np.array_equal(fitted().predict("h.tif").to_xarray()["mean"].isnull(), np.isnan(values))


def test_a_raster_in_another_system_keeps_its_own_grid():
    own, lon, lat = fitted(), np.arange(9.01, 9.12, 0.01), np.arange(46.96, 47, 0.005)
    prediction = own.predict(xr.Dataset(coords={"lon": lon, "lat": lat}))
    prediction.save("z.tif")
    x, y, bands, crs = read_raster("z.tif")
    points = gpd.GeoSeries.from_xy(x.ravel(), y.ravel(), crs=4326).to_crs(UTM)
    assert crs.to_epsg() == 4326
    assert_allclose(bands[0].ravel(), by_rows(own, points.x.to_numpy(), points.y.to_numpy()))
    marks = prediction.plot().axes[0].lines[0]
    assert marks.get_xdata().mean() == pytest.approx(9.07, abs=0.02)


def test_a_handmade_grid_is_a_grid_too():
    x, y = np.meshgrid(WEST + 500.0 * np.arange(6), SOUTH + 400.0 * np.arange(5))
    own = fitted()
    own.predict(pd.DataFrame({"x": x.ravel(), "y": y.ravel()}).sample(frac=1, random_state=0)).save(
        "z.tif"
    )
    found = read_raster("z.tif")
    assert_allclose([*found[:2], found[2][0]], np.array([x, y, by_rows(own, x, y)])[:, ::-1])


@pytest.mark.parametrize("south_up", [False, True])
@pytest.mark.parametrize("crs", [UTM, 4326])
def test_sites_take_the_cell_that_rasterio_gives(crs, south_up):
    write_raster("h.tif", south_up)
    with rasterio.open("h.tif") as file:
        wanted = np.ravel(list(file.sample(SITES.get_coordinates().to_numpy())))
    table = sp.sample_rasters(SITES.to_crs(crs), {"h": "h.tif"})
    assert_allclose(table["h"], wanted)
    assert table.crs == crs


def test_a_map_samples_its_rasters_and_keeps_their_gaps(fit):
    x, y, values = write_raster("h.tif", hole=True)
    prediction = fit.map(250, at={"height": "h.tif"})
    found = prediction.table["mean"]
    wanted = pd.Series(by_rows(fit, x, y, height=values).ravel(), [y.ravel(), x.ravel()])
    assert found.isna().sum() == 24
    assert_allclose(found, wanted[found.index])
    assert prediction.title == "w"
    assert fit.predict(SITES.geometry, at={"height": "h.tif"}).table["mean"].corr(SITES["w"]) > 0.98


def test_rasters_wrap_round_the_globe():
    lon = np.arange(0.5, 360)
    raster = xr.DataArray(np.tile(lon, (2, 1)), {"lat": [-45, 45], "lon": lon})
    table = {"e": [-179.7, 179.7, -0.2], "n": [10, 10, 10]}
    found = sp.sample_rasters(table, {"r": raster}, ("e", "n"), lonlat=True)
    assert list(found["r"]) == [180.5, 179.5, 359.5]


def test_troubles_with_rasters_are_named(fit, tmp_path):
    write_raster("h.tif", hole=True, crs=None)
    with pytest.warns(sp.DataWarning, match="'height' has no coordinate reference system"):
        fit.map(1000, at={"height": "h.tif"})
    write_raster("h.tif", crs=32633)
    with pytest.raises(ValueError, match="covers none of the places"):
        fit.map(1000, at={"height": "h.tif"})
    write_raster("h.tif", name="depth")
    with pytest.raises(ValueError, match="Unknown column 'height'"):
        fit.predict("h.tif")
    with pytest.warns(sp.DataWarning, match="no data at row 60"):
        sp.sample_rasters(
            pd.concat([SITES, SITES[:1].translate(9e4).to_frame("geometry")], ignore_index=True),
            {"h": "h.tif"},
        )
    with rasterio.open("h.tif", "r+") as file:
        file.transform = file.transform @ rasterio.Affine.rotation(10)
    with pytest.raises(ValueError, match="rotated"):
        fit.predict("h.tif")
    (tmp_path / "h.tif").write_text("x,y")
    with pytest.raises(ValueError, match="no raster, or is damaged"):
        fit.predict("h.tif")
    with pytest.raises(ValueError, match="needs coordinates named 'x', 'y'"):
        fit.predict(xr.DataArray(np.ones((2, 2))))


@pytest.mark.parametrize("form", ["engine", "variables", "gdal", "timed"])
def test_nameless_bands_are_covariates_and_masks(form, fit):
    write_raster("h.tif", hole=True)
    with xr.open_dataset("h.tif", engine="rasterio") as opened:
        new = opened.load()
    if form != "engine":
        name = "Band1" if form == "gdal" else "band_1"
        new = new.squeeze("band", drop=True).rename(band_data=name)
    if form == "timed":
        new = new.expand_dims(time=[2020])
    for own in (fit, fitted()):
        assert_allclose(own.predict(new).table, own.predict("h.tif").table)
    own.predict(new).save("z.tif")
    assert np.isnan(read_raster("z.tif")[2][0]).sum() == 24


def test_a_class_that_no_site_has_is_left_blank():
    x, y, _ = write_raster("h.tif")
    classes = np.where(x < WEST + 5000, 1, 2)
    cover = xr.DataArray(classes, {"y": y[:, 0], "x": x[0]}).rio.write_crs(UTM)
    own = fitted(sp.sample_rasters(SITES, {"cover": cover}), "z ~ C(cover)")
    cover[15:17, 20:23] = 7
    with pytest.warns(sp.DataWarning, match="leaves 6 cells blank.*unseen level 7"):
        assert own.map(250, at={"cover": cover}).table["mean"].isna().sum() == 6


def test_what_is_not_taken_as_a_raster_says_what_is(fit, tmp_path):
    write_raster("h.tif")
    (tmp_path / "h.sdat").touch()
    with rasterio.open("h.tif") as opened:
        for value in (opened, "h.sdat"):
            with pytest.raises(ValueError, match=r"one value, or a raster.*'\.tif'"):
                fit.map(500, at={"height": value})
    with pytest.raises(TypeError, match="own cells, use predict"):
        fit.map("h.tif")
    with pytest.raises(ValueError, match=r"Try \d0, or"):
        fit.map(1e-3)
