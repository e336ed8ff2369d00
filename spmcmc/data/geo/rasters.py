"""Grids of cells, from raster files and xarray objects: as tables, and sampled at points."""

from __future__ import annotations

import contextlib
import os
import re
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmcmc.data.geo import crs as systems
from spmcmc.data.geo.libraries import library
from spmcmc.runtime.alerts import collected
from spmcmc.runtime.checks import Array, Indices, existing_file, listed
from spmcmc.runtime.memory import require_memory
from spmcmc.runtime.modules import if_imported

NETCDF = (".nc", ".nc4", ".cdf")
SUFFIXES = (".tif", ".tiff", ".asc", ".grd", ".img", ".bil", ".jp2", *NETCDF)
_LONGITUDES, _LATITUDES = ("lon", "long", "longitude"), ("lat", "latitude")
EAST, NORTH = ("x", "easting", *_LONGITUDES), ("y", "northing", *_LATITUDES)
_NO_DATA = ("_FillValue", "missing_value", "nodata")
_NO_NAME = re.compile(r"[Bb]and[ _]?(1|data)|__xarray_dataarray_variable__")


@dataclass(frozen=True)
class Raster:
    """Where the rows of a table lie in a grid."""

    axes: Mapping[str, NDArray[Any]]  # each dimension's values, which for space are cell centres
    cells: Indices  # each row's position in the flattened grid
    plane: tuple[str, str] | None  # the dimensions that run east and north
    crs: str | None
    steps: tuple[float, float] | None  # a cell's width and height, if they are all alike

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def values_of(self, name: str) -> NDArray[Any]:
        """Each row's value on this axis."""
        return self.axes[name][np.unravel_index(self.cells, self.shape)[[*self.axes].index(name)]]

    def index(self) -> pd.Index:
        codes = np.unravel_index(self.cells, self.shape)
        index = pd.MultiIndex([*self.axes.values()], codes, names=[*self.axes])
        return index if index.nlevels > 1 else index.get_level_values(0)

    def spread(self, values: Array) -> Array:
        grid = np.full(self.shape, np.nan)
        grid.ravel()[self.cells] = values
        return grid


def is_raster(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source).lower().endswith(SUFFIXES)
    xarray = if_imported("xarray")
    return xarray is not None and isinstance(source, xarray.DataArray | xarray.Dataset)


class Layers:
    """A raster's variables, whose values are read only when they are asked for."""

    def __init__(self, dataset: Any, coords: Sequence[str], lonlat: bool, whose: str):
        self.dataset, self.whose, self.crs = dataset, whose, _crs_of(dataset)
        is_named = set(coords[:2]) <= set(dataset.variables)
        usual = [_axis(dataset, *own) for own in ((EAST, "X"), (NORTH, "Y"))]
        self.names: Sequence[Any] = coords[:2] if is_named else usual
        if None in self.names:
            raise ValueError(
                f"{whose} needs coordinates named {listed(coords[:2])}, but has "
                f"{listed(dataset.coords) or 'none'}. Rename them, or use assign_coords."
            )
        is_flat = len(self.names) == 2 and set(self.names) <= set(dataset.dims)
        self.plane = (self.names[0], self.names[1]) if is_flat else None
        # By their names, these are degrees, whatever projection the rest of the file is in.
        in_degrees = str(self.names[0]).lower() in _LONGITUDES or (is_named and lonlat)
        self.in_degrees = systems.is_geographic(self.crs) or (in_degrees and not self.crs)
        if in_degrees and self.crs and not is_flat and not systems.is_geographic(self.crs):
            self.crs, self.in_degrees = None, True

    def system(self, data: str | None) -> str | None:
        """Its reference system, which for unlabelled degrees is taken to be the usual one."""
        if self.crs is None and self.in_degrees and data is not None:
            return data if systems.is_geographic(data) else systems.WGS84
        return self.crs

    @property
    def bands(self) -> list[Any]:
        """The variables that vary over the whole plane."""
        dims = {dim for name in self.names for dim in self.dataset[name].dims}
        variables = self.dataset.data_vars.items()
        return [name for name, one in variables if dims <= {*one.dims} and name not in self.names]

    @property
    def nameless(self) -> Any:
        """The only band, if its name is just what some library gives to any."""
        return (
            self.bands[0]
            if len(self.bands) == 1 and _NO_NAME.fullmatch(str(self.bands[0]))
            else None
        )

    def steps(self) -> tuple[float, float] | None:
        if self.plane is None:
            return None
        x, y = (step_of(self.dataset[name].to_numpy()) for name in self.plane)
        return (x, y) if x and y else self.dataset.attrs.get("cell size")

    def flattened(self, variable: Any, dims: Sequence[str]) -> NDArray[Any]:
        sizes = {dim: self.dataset.sizes[dim] for dim in dims}
        return _decoded(variable.variable.set_dims(sizes).transpose(*dims)).ravel()

    def dims_of(self, names: Collection[Any]) -> list[str]:
        """Those of these variables, in the order of the one that has most."""
        each = sorted((self.dataset[name].dims for name in names), key=len, reverse=True)
        return list(dict.fromkeys(dim for dims in each for dim in dims))

    def at(self, name: str, points: Array) -> NDArray[Any]:
        """The value of the cell that holds each point, and NaN where there is none."""
        if name not in self.bands and len(self.bands) != 1:
            raise ValueError(
                f"{self.whose} has the layers {listed(self.bands) or 'none'}, and none is called "
                f"{name!r}. Give just one, as an xarray DataArray."
            )
        band = self.dataset[name if name in self.bands else self.bands[0]]
        extra = [dim for dim in band.dims if dim not in self.names]
        if self.plane is None or any(band.sizes[dim] > 1 for dim in extra):
            raise ValueError(
                f"{self.whose} must have just two dimensions, east and north, but has "
                f"{listed(band.dims)}. Choose a slice of it with .sel."
            )
        (x, y), steps = self.plane, self.steps() or (0, 0)
        across, up = (np.asarray(self.dataset[dim], float) for dim in self.plane)
        east = points[:, 0]
        if self.in_degrees:
            across = np.unwrap(across, period=360)
            east = systems.near(east, (across[0] + across[-1]) / 2)
        i, j = _holding(up, points[:, 1], steps[1]), _holding(across, east, steps[0])
        if not (inside := (i >= 0) & (j >= 0)).any():
            raise ValueError(
                f"{self.whose} covers none of the places: its {x} runs from {across.min():.7g} to "
                f"{across.max():.7g} and its {y} from {up.min():.7g} to {up.max():.7g}, and the "
                f"first place is at ({points[0, 0]:.7g}, {points[0, 1]:.7g}). Are the reference "
                "systems right?"
            )
        band, left, right = band.squeeze(extra), j[inside].min(), j[inside].max() + 1
        result = np.full(len(points), np.nan, float if band.dtype.kind in "biuf" else object)
        strip = np.where(inside, i // max(10_000_000 // (right - left), 1), -1)
        for own in (strip == k for k in np.unique(strip[inside])):  # so that memory stays flat
            top = i[own].min()
            window = band.isel({y: slice(top, i[own].max() + 1), x: slice(left, right)})
            result[own] = _decoded(window.transpose(y, x))[i[own] - top, j[own] - left]
        return result


@contextlib.contextmanager
def layers_of(source: Any, coords: Sequence[str], lonlat: bool, whose: str) -> Iterator[Layers]:
    with contextlib.ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            source = stack.enter_context(_opened(source))
        try:
            yield Layers(_as_dataset(source), coords, lonlat, whose)
        except OSError as error:
            raise ValueError(f"{whose} is damaged or cut short ({error}). Copy it again.") from None


def require_room_for(shape: Sequence[int], columns: int, remedy: str) -> None:
    work = f"A grid of {' × '.join(f'{size:,}' for size in shape)} cells"
    require_memory(np.prod(shape, dtype=float) * (60 + 3 * columns), work, remedy)


def step_of(centres: NDArray[Any]) -> float | None:
    """The distance between evenly spaced values, which may have been rounded."""
    if len(centres) < 2 or centres.dtype.kind not in "iuf":
        return None
    even, step = np.linspace(float(centres[0]), float(centres[-1]), len(centres), retstep=True)
    return abs(float(step)) if np.abs(centres - even).max() < 0.02 * abs(step) else None


def _opened(path: Any) -> Any:
    import xarray as xr

    file = existing_file(path).absolute()
    try:
        if file.suffix.lower() in NETCDF:
            return xr.open_dataset(file)
        rioxarray, errors = library("rioxarray"), library("rasterio").errors
        with collected() as heard:
            with library("rasterio").open(file) as raw:
                transform = raw.transform
            bands = rioxarray.open_rasterio(file, mask_and_scale=True, cache=False)
    except ImportError:
        raise
    except (OSError, ValueError):
        raise ValueError(f"Cannot read {file.name!r}: it is no raster, or is damaged.") from None
    if any(issubclass(kind, errors.NotGeoreferencedWarning) for kind, _ in heard):
        bands.close()
        raise ValueError(f"{file.name!r} is an image with no position on the ground.")
    if transform.b or transform.d:
        bands.close()
        raise ValueError(f"The cells of {file.name!r} are rotated. Warp it to north-up first.")
    bands.attrs["cell size"] = abs(transform.a), abs(transform.e)
    return bands


def _as_dataset(source: Any) -> Any:
    """With a variable for each band, under its description if it has one."""
    if hasattr(source, "data_vars"):
        if list(source.data_vars) != ["band_data"]:  # as xarray's rasterio engine calls them all
            return source
        source = source["band_data"]
    if "band" not in source.dims:
        return source.to_dataset(name="band 1" if source.name is None else source.name)
    count, names = source.sizes["band"], source.attrs.get("long_name", source.name)
    names = list(names) if isinstance(names, tuple | list) else [names]
    if len(set(names)) != count or not all(names):
        names = [f"band {k + 1}" for k in range(count)]
    bands = {name: source.isel(band=k, drop=True) for k, name in enumerate(names)}
    return sys.modules["xarray"].Dataset(bands, attrs=source.attrs)


def _crs_of(dataset: Any) -> str | None:
    """As CF's conventions and rioxarray record it, or else as an attribute."""
    for variable in dataset.variables.values():
        if text := variable.attrs.get("crs_wkt", variable.attrs.get("spatial_ref")):
            return str(text)
        if "grid_mapping_name" in variable.attrs:
            return str(library("pyproj").CRS.from_cf(variable.attrs).to_wkt())
    texts = (one.attrs.get("crs") for one in (dataset, *dataset.data_vars.values()))
    return next((str(text) for text in texts if text), None)


def _axis(dataset: Any, names: Sequence[str], letter: str) -> Any:
    found = (
        name
        for name, one in sorted(dataset.coords.items(), key=lambda pair: pair[1].ndim)
        if one.ndim and (str(name).lower() in names or one.attrs.get("axis") == letter)
    )
    return next(found, None)


def _decoded(variable: Any) -> NDArray[Any]:
    """With NaN for no data, and any scale applied, if whoever opened it has left that undone."""
    values, attrs = np.asarray(variable), variable.attrs
    if values.dtype.kind not in "iuf":
        return values
    fills = [attrs[key] for key in _NO_DATA if attrs.get(key) is not None]
    if fills:
        is_float = values.dtype.kind == "f"
        codes = np.hstack(fills).astype(values.dtype if is_float else float)
        values = np.where(np.isin(values, codes), np.nan, values)
    scale, offset = attrs.get("scale_factor", 1), attrs.get("add_offset", 0)
    return values if (scale, offset) == (1, 0) else values * float(scale) + offset


def _holding(centres: Array, values: Array, step: float) -> Indices:
    """The cell that holds each value, or −1. As in GDAL, an edge belongs to the later cell."""
    if len(centres) > 1 and centres[0] > centres[-1]:
        centres, values = -centres, -values
    gaps = np.diff(centres) if len(centres) > 1 else np.array([step])
    if (gaps <= 0).any():
        raise ValueError("A raster's coordinates must be in order, with at least two each way.")
    edges = np.hstack(
        [centres[0] - gaps[0] / 2, centres + np.append(gaps, gaps[-1])[: len(centres)] / 2]
    )
    cells = np.minimum(np.searchsorted(edges, values, side="right") - 1, len(centres) - 1)
    return np.where(values <= edges[-1], cells, -1)
