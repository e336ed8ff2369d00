"""A table's column of points or polygons."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmcmc.data.geo.crs import near, reprojected
from spmcmc.data.geo.libraries import library
from spmcmc.runtime.checks import Array, Mask

Shapes = NDArray[np.object_]


def is_geometry(dtype: Any) -> bool:
    return bool(dtype.name == "geometry")


def geometry_name(table: pd.DataFrame) -> str | None:
    return next((name for name, dtype in table.dtypes.items() if is_geometry(dtype)), None)


def shapes_of(table: pd.DataFrame, name: str) -> Shapes:
    return np.asarray(table[name].array, dtype=object)


def crs_of(table: pd.DataFrame, name: str) -> str | None:
    crs = table[name].array.crs
    return None if crs is None else str(crs.to_wkt())


def as_geometry(shapes: Any, crs: str | None) -> Any:
    """As a column of a table."""
    return library("geopandas").array.from_shapely(shapes, crs=crs)


def with_one_geometry(data: pd.DataFrame) -> pd.DataFrame:
    """A GeoDataFrame's active geometry is the only one that counts."""
    active = getattr(data, "active_geometry_name", None)
    others = [name for name, dtype in data.dtypes.items() if is_geometry(dtype) and name != active]
    table = pd.DataFrame(data, copy=False)
    return table.astype(dict.fromkeys(others, object)) if active and others else table


def are_absent(shapes: Shapes) -> Mask:
    shapely = library("shapely")
    return np.asarray(shapely.is_missing(shapes) | shapely.is_empty(shapes))


def are_polygons(shapes: Shapes) -> Mask:
    shapely = library("shapely")
    return np.asarray(shapely.get_dimensions(shapes) == 2) & ~are_absent(shapes)


def are_points(shapes: Shapes) -> Mask:
    shapely = library("shapely")
    return np.asarray(shapely.get_num_coordinates(shapes) == 1)


def moved(shapes: Shapes, source: str | None, target: str | None) -> Shapes:
    """A corner that the target system cannot show is infinite, since NaN would not close a ring."""

    def move(points: Array) -> Array:
        return np.nan_to_num(reprojected(points, source, target), nan=np.inf)

    return np.asarray(library("shapely").transform(shapes, move))


def in_one_piece(shapes: Shapes, middle: float | None = None) -> Shapes:
    """Shapes in degrees, mended where they cross the date line, and put near any `middle`."""
    shapely, shapes = library("shapely"), shapes.copy()
    west, _, east, _ = shapely.bounds(shapes).T
    for i in np.flatnonzero(east - west > 180):
        shapes[i] = _mended(shapes[i])
    if middle is None:
        return shapes
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    own = shapely.bounds(shapes)[:, ::2].mean(axis=1)
    points[:, 0] += (near(own, middle) - own)[owner]
    return np.asarray(shapely.set_coordinates(shapes, points))


def leaps(shape: Any) -> bool:
    """Whether an edge of this one part seems to take the short way over the date line."""
    east = library("shapely").get_coordinates(shape)[:, 0]
    lengths, is_far = np.abs(np.diff(east)), np.abs(near(east, 0)) >= 90
    has_leap = (is_far[1:] & is_far[:-1] & (lengths > 180) & (lengths < 360)).any()
    # One that really goes round the globe crosses the prime meridian too.
    return bool(has_leap and np.abs(np.diff(east % 360)).max() <= 180)


def _mended(shape: Any) -> Any:
    """Each part whole, and with the widest gap between parts at the edge of the map."""
    shapely = library("shapely")
    parts = shapely.get_parts(shapely.get_parts(shape))
    parts = parts[~are_absent(parts)]
    points, owner = shapely.get_coordinates(parts, return_index=True)
    points[np.array([leaps(part) for part in parts])[owner], 0] %= 360
    west, _, east, _ = shapely.bounds(shapely.set_coordinates(parts, points)).T
    order = np.argsort(west)
    gaps = np.roll(west[order], -1) - np.maximum.accumulate(east[order])
    gaps[-1] += 360
    if gaps.max() > max(gaps[-1], 0) + 30:
        points[np.isin(owner, order[: gaps.argmax() + 1]), 0] += 360
    return shapely.transform(shape, lambda _: points)


def over_poles(shapes: Shapes) -> Shapes:
    """Polygons just reprojected to degrees, with any ring round a pole closed across it."""
    shapely, shapes = library("shapely"), shapes.copy()

    def cap(ring: Any) -> Any:
        east, north = shapely.get_coordinates(ring).T
        if abs((east := np.unwrap(east, period=360))[-1] - east[0]) < 180:
            return None
        pole = np.copysign(90, north.mean())
        corners = [*zip(east, north, strict=True), (east[-1], pole), (east[0], pole)]
        whole = shapely.make_valid(shapely.Polygon(corners))
        turns = [library("shapely.affinity").translate(whole, x) for x in (-360, 0, 360)]
        return shapely.union_all(shapely.intersection(turns, shapely.box(-180, -90, 180, 90)))

    west, _, east, _ = shapely.bounds(shapes).T
    for i in np.flatnonzero(east - west > 180):
        parts = shapely.get_parts(shapes[i])
        for j, part in enumerate(parts):
            if part.geom_type == "Polygon" and (outer := cap(part.exterior)):
                holes = [cap(ring) or shapely.Polygon(ring) for ring in part.interiors]
                parts[j] = outer - shapely.union_all(shapely.make_valid(holes))
                shapes[i] = shapely.GeometryCollection(list(parts))
    return shapes


def centres(shapes: Shapes, in_degrees: bool) -> Array:
    """Each point, or polygon's centroid, and NaN for anything else."""
    shapely, result = library("shapely"), np.full((len(shapes), 2), np.nan)
    points, polygons = are_points(shapes), are_polygons(shapes)
    polygons &= np.isfinite(shapely.bounds(shapes)).all(axis=1)
    result[points] = shapely.get_coordinates(shapes[points])
    own = in_one_piece(shapes[polygons]) if in_degrees else shapes[polygons]
    result[polygons] = shapely.get_coordinates(shapely.centroid(own))
    return result
