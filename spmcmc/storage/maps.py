"""Predictions as GIS files and xarray grids."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmcmc.data.geo import crs as systems
from spmcmc.data.geo.libraries import library
from spmcmc.data.geo.placing import mind_order
from spmcmc.data.geo.rasters import Raster
from spmcmc.runtime.alerts import DataWarning, collected, warn
from spmcmc.runtime.checks import Array, listed
from spmcmc.storage.writing import atomically

if TYPE_CHECKING:
    import xarray as xr

CRS_VARIABLE = "spatial_ref"  # as rioxarray calls it


def as_grid(raster: Raster, columns: Mapping[str, Array]) -> xr.Dataset:
    """By CF's conventions, which GDAL and rioxarray read."""
    import xarray as xr

    dims = list(raster.axes)
    grid = xr.Dataset({k: (dims, raster.spread(v)) for k, v in columns.items()}, dict(raster.axes))
    if raster.plane is None:
        return grid
    standard = ("projection_x_coordinate", "projection_y_coordinate")
    if in_degrees := systems.is_geographic(raster.crs):
        standard = ("longitude", "latitude")
    for name, axis, kind, way in zip(raster.plane, "XY", standard, ("east", "north"), strict=True):
        grid[name].attrs = {"axis": axis, "standard_name": kind}
        grid[name].attrs |= {"units": f"degrees_{way}"} if in_degrees else {}
    with contextlib.suppress(ImportError):  # degrees need no more than their units
        if raster.crs:
            described = systems.parsed(raster.crs).to_cf()
            grid.coords[CRS_VARIABLE] = (), 0, described | {CRS_VARIABLE: described["crs_wkt"]}
            for variable in grid.data_vars.values():
                variable.attrs["grid_mapping"] = CRS_VARIABLE
    return grid


def write_geotiff(
    raster: Raster, columns: Mapping[str, Array], tags: Mapping[str, Any], path: Path
) -> None:
    """North-up, with a band for each column, and NaN where there is no prediction."""
    if raster.plane is None or raster.steps is None:
        raise ValueError("A GeoTIFF needs evenly spaced rows and columns. Save this grid as .nc.")
    if others := [k for k, v in raster.axes.items() if k not in raster.plane and len(v) > 1]:
        raise ValueError(
            f"A GeoTIFF holds one map, but this has several of {listed(others)}. Save it as .nc, "
            "or predict one at a time."
        )
    mind_order(raster.plane)
    rasterio, (width, height) = library("rasterio"), raster.steps
    x, y = (np.asarray(raster.axes[name], float) for name in raster.plane)
    axes = [list(raster.axes).index(name) for name in raster.plane[::-1]]
    bands = np.array(
        [np.moveaxis(raster.spread(v), axes, (0, 1)).reshape(len(y), -1) for v in columns.values()]
    )
    bands = bands[:, np.argsort(-y)][:, :, np.argsort(x)]
    corner = rasterio.Affine(width, 0, x.min() - width / 2, 0, -height, y.max() + height / 2)
    profile = {"driver": "GTiff", "dtype": "float64", "nodata": np.nan, "compress": "deflate"}
    profile |= dict(zip(("count", "height", "width"), bands.shape, strict=True))
    # GDAL takes unit cells from the origin for no position at all, and says so.
    with collected(), rasterio.MemoryFile() as memory:
        with memory.open(**profile, crs=_identified(raster.crs), transform=corner) as file:
            file.write(bands)
            file.descriptions = tuple(columns)
            file.update_tags(**tags)
        with atomically(path) as scratch:
            scratch.write_bytes(memory.read())


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    with atomically(path) as scratch:
        dataset.to_netcdf(scratch, engine="h5netcdf")


def write_features(table: Any, path: Path) -> None:
    """A GeoPackage in the table's own system, or GeoJSON in the degrees that its standard sets."""
    is_json, pyogrio = path.suffix.lower() == ".geojson", library("pyogrio")
    if is_json and table.crs is not None:
        table = table.to_crs(systems.WGS84)
        if (is_beyond := (table.geom_type == "Point") & (table.bounds["minx"] > 180)).any():
            table.loc[is_beyond, table.geometry.name] = table.geometry[is_beyond].translate(-360)
    elif is_json:
        warn(
            "GeoJSON is read as longitude and latitude, but these coordinates have no reference "
            "system to convert from. Save a .gpkg, or fit a GeoDataFrame that has its CRS.",
            DataWarning,
        )
    # A column called fid would be taken for the features' own numbers, which may not repeat.
    options = {} if is_json else {"FID": _unused("fid", table.columns)}
    with tempfile.TemporaryDirectory() as folder, atomically(path) as scratch:
        file = Path(folder) / f"map{path.suffix.lower()}"
        with collected():  # of a missing CRS
            pyogrio.write_dataframe(table, file, layer=path.stem, layer_options=options)
        scratch.write_bytes(file.read_bytes())


def distinct_names(table: pd.DataFrame, kept: pd.Index) -> pd.DataFrame:
    """GIS files ignore case, so a column whose name would clash with another's gives way."""
    taken, names = list(kept), []
    for name in table.columns:
        names.append(name if name in kept else _unused(name, taken))
        taken.append(names[-1])
    return table.set_axis(names, axis=1)


def _unused(name: str, taken: Any) -> str:
    while name.lower() in {other.lower() for other in taken}:
        name = f"{name}_input"
    return name


def _identified(crs: str | None) -> str | None:
    """By its code if it has one, since two libraries may spell one system differently."""
    code = crs and systems.parsed(crs).to_epsg(min_confidence=90)
    return f"EPSG:{code}" if code else crs
