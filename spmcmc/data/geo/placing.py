"""Coordinate columns from a table's geometry, in the model's reference system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.geo import crs as systems
from spmcmc.data.geo.libraries import library
from spmcmc.data.geo.rasters import EAST, NORTH
from spmcmc.data.geo.shapes import (
    are_absent,
    are_polygons,
    as_geometry,
    centres,
    crs_of,
    geometry_name,
    moved,
    shapes_of,
)
from spmcmc.runtime.alerts import DataWarning, warn
from spmcmc.runtime.checks import Array, Mask, flag, listed, row_error, rows


@dataclass(frozen=True)
class Reference:
    """How a model's coordinates relate to the Earth."""

    crs: str | None = None
    geometry: str | None = None  # the column of the model's own table
    is_derived: bool = False  # whether the coordinates came from it, and were not named
    doubts: tuple[str, ...] = ()


def placed(
    table: pd.DataFrame, coords: Any, lonlat: bool, needed: Mask
) -> tuple[pd.DataFrame, Any, bool, Reference]:
    """A model's table, coords and lonlat, with whatever its geometry adds to them."""
    name, crs = geometry_name(table), systems.WGS84 if flag(lonlat, "lonlat") else None
    if name is None:
        if coords is None:
            raise TypeError(
                "Give coords, the names of the coordinate columns, such as ('x', 'y'). Only a "
                f"GeoDataFrame or a GIS file needs none. The table has {listed(table.columns)}."
            )
        return table, coords, lonlat, Reference(crs)
    given = list(coords) if pd.api.types.is_list_like(coords) else [coords]
    if any(isinstance(one, pd.Series) for one in given):
        raise TypeError("coords takes names of columns. Leave it out to use the table's geometry.")
    own = crs_of(table, name)
    if coords is not None and given != [name]:  # its system holds if these columns agree with it
        agrees = own and _are_its_coordinates(table, given, name)
        return table, coords, lonlat, Reference(own if agrees else crs, name)

    if lonlat and own and not systems.is_geographic(own):
        raise ValueError(
            f"The geometry is in {systems.name_of_crs(own)}, which is projected, so leave out "
            "lonlat=True."
        )
    if own and systems.is_geographic(own) and not systems.is_in_degrees(own):
        shapes = moved(shapes_of(table, name), own, systems.WGS84)
        table, own = table.assign(**{name: as_geometry(shapes, systems.WGS84)}), systems.WGS84
    lonlat = lonlat or systems.is_geographic(own)
    found, names = _centres(table, name, lonlat, needed), []
    for label, values in zip(("lon", "lat") if lonlat else ("x", "y"), found.T, strict=True):
        while label in table and not _agrees(table, label, values):
            label = f"geometry_{label}"
        table = table if label in table else table.assign(**{label: values})
        names.append(label)
    doubts = () if own or lonlat else _unlabelled_degrees(found[needed])
    return table, tuple(names), lonlat, Reference(own or crs, name, True, doubts)


def with_coordinates(
    table: pd.DataFrame, names: Sequence[str], reference: Reference, sites: Array, whose: str
) -> pd.DataFrame:
    """Another table, with these columns from its geometry unless its own are to be used."""
    if (name := geometry_name(table)) is None or len(names) < 2:
        return table
    if reference.geometry and not (reference.is_derived or reference.crs):
        return table  # the model's own columns were not its geometry's either
    own, has_columns = crs_of(table, name), set(names[:2]) <= set(table.columns)
    prefers_geometry = reference.is_derived and (own or not reference.crs)
    if has_columns and not prefers_geometry:  # they stand, unless they are in another system
        is_foreign = systems.differ(own, reference.crs) and _are_its_coordinates(table, names, name)
        if not is_foreign:
            return table
    mind_unknown_system(own, reference.crs, whose)
    if reference.crs is None:
        mind_order(names)
    found = _centres(table, name, systems.is_geographic(own), np.ones(len(table), bool))
    found = systems.reprojected(found, own, reference.crs)
    if (lost := np.isnan(found.sum(axis=1))).any():
        raise row_error(
            lost,
            f"{whose} has {rows(table.index, lost)} beyond the reach of the data's projection, "
            f"{systems.name_of_crs(str(reference.crs))}. Is its own CRS right?",
        )
    if systems.differ(own, reference.crs):
        shapes = shapes_of(table, name)
        if (is_centroid := are_polygons(shapes)).any():  # a large one's depends on the projection
            own_centres = centres(
                moved(shapes, own, reference.crs), systems.is_geographic(reference.crs)
            )
            found = np.where(np.isfinite(own_centres), own_centres, found)
        found = _snapped(found, sites[:, :2], is_centroid)
    return table.assign(**dict(zip(names, found.T, strict=False)))


def _snapped(found: Array, sites: Array, is_centroid: Mask) -> Array:
    """Reprojection moves a site a little, and what was observed there would then not count."""
    from scipy.spatial import KDTree

    tree = KDTree(sites := np.unique(sites, axis=0))
    spacing = np.median(tree.query(sites, 2)[0][:, 1])
    distances, nearest = tree.query(found)
    is_same = distances < spacing * np.where(is_centroid, 1e-2, 1e-5)
    return np.where(is_same[:, None], sites[nearest], found)


def mind_order(names: Sequence[str]) -> None:
    """Distances are the same either way round, but a GIS would have the map on its side."""
    if len(names) > 1 and names[0].lower() in NORTH and names[1].lower() in EAST:
        warn(
            f"The first coordinate, {names[0]!r}, is taken to run east. If it runs north, give the "
            f"model coords=({names[1]!r}, {names[0]!r}), or its map will lie in the wrong place.",
            DataWarning,
        )


def mind_unknown_system(own: str | None, data: str | None, whose: str) -> None:
    """With one of two systems unknown, nothing can be reprojected."""
    if own is None and data is not None and data != systems.WGS84:
        warn(
            f"{whose} has no coordinate reference system, so it is taken to have the data's, "
            f"{systems.name_of_crs(data)}. If it has another, set that first.",
            DataWarning,
        )
    elif own is not None and data is None:
        remedy = "lonlat=True" if systems.is_geographic(own) else "a GeoDataFrame with its CRS"
        warn(
            f"{whose} is in {systems.name_of_crs(own)}, but the data have no coordinate reference "
            f"system, so they are taken to have the same. To be sure, give the model {remedy}.",
            DataWarning,
        )


def _centres(table: pd.DataFrame, name: str, in_degrees: bool, needed: Mask) -> Array:
    shapes = shapes_of(table, name)
    found = centres(shapes, in_degrees)
    if (bad := are_absent(shapes) & needed).any():
        raise row_error(
            bad, f"The geometry is missing or empty in {rows(table.index, bad)}. Drop those rows."
        )
    if (bad := ~np.isfinite(found).all(axis=1) & needed).any():
        raise row_error(
            bad,
            f"The geometry must be one point or a polygon, but is a {shapes[bad][0].geom_type} in "
            f"{rows(table.index, bad)}. Replace it, as by its centroid, or drop those rows.",
        )
    return found


def _are_its_coordinates(table: pd.DataFrame, labels: Sequence[Any], name: str) -> bool:
    """Whether two columns lie at the geometry, though rounded or anywhere about a polygon."""
    shapes = shapes_of(table, name)
    found = centres(shapes, systems.is_geographic(crs_of(table, name)))
    boxes = library("shapely").bounds(shapes)
    slack = boxes[:, 2:] - boxes[:, :2] + 1e-5 * np.abs(found)
    return len(labels) > 1 and all(
        _agrees(table, labels[j], found[:, j], 1e-3, slack[:, j]) for j in (0, 1)
    )


def _agrees(
    table: pd.DataFrame, name: Any, values: Array, share: float = 1e-6, slack: Array | float = 0
) -> bool:
    if list(table.columns).count(name) != 1 or table[name].dtype.kind not in "iuf":
        return False
    own, known = table[name].to_numpy(float, na_value=np.nan), ~np.isnan(values)
    tolerance = share * np.ptp(values[known]) if known.any() else -1
    return bool(tolerance >= 0 and ((np.abs(own - values) - slack)[known] <= tolerance).all())


def _unlabelled_degrees(coordinates: Array) -> tuple[str, ...]:
    low, size = coordinates.min(axis=0), np.ptp(coordinates, axis=0)
    is_local_grid = (np.abs(low) < 0.1 * size).all()
    if is_local_grid or (np.abs(coordinates) > (360, 90)).any():
        return ()
    return (
        "The geometry has no coordinate reference system, and is taken as flat, though it could "
        "be in degrees. If it is, give lonlat=True. If not, say what it is in with set_crs.",
    )
