"""Coordinates as points between which distance is Euclidean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.geo.crs import unit_of
from spmcmc.data.geo.placing import Reference
from spmcmc.data.geo.shapes import Shapes
from spmcmc.data.tables import column, finite_column
from spmcmc.data.times import Timing, is_date
from spmcmc.runtime.checks import Array, Indices, finite_array, flag, row_error, rows

EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True)
class Places:
    """Coordinates as the user gave them, for maps."""

    coordinates: Array
    names: tuple[str, ...]
    lonlat: bool
    timing: Timing | None = None
    crs: str | None = None
    shapes: Shapes | None = None  # each row's polygon
    steps: tuple[float, float] | None = None  # the size of each row's cell
    sites: Array | None = None  # of the data, to mark
    borders: Shapes | None = None

    def __getitem__(self, rows: Any) -> Places:
        shapes = None if self.shapes is None else self.shapes[rows]
        return replace(self, coordinates=self.coordinates[rows], shapes=shapes)


@dataclass(frozen=True)
class Sites:
    """Where a basis is wanted. Only a basis made of columns needs the `table`."""

    coordinates: Array
    lonlat: bool = False
    table: pd.DataFrame | None = None

    def __getitem__(self, rows: Any) -> Sites:
        table = None if self.table is None else self.table.iloc[rows]
        return Sites(self.coordinates[rows], self.lonlat, table)


class CoordinateSystem:
    """Learns an origin from the observed rows, then places any table's rows relative to it.

    Longitude and latitude become kilometres east, north and up from the middle of the data, so
    that distances are chords and anisotropy has a direction to refer to.
    """

    def __init__(
        self,
        coords: str | Sequence[str],
        lonlat: bool,
        table: pd.DataFrame,
        most: int,
        reference: Reference = Reference(),  # noqa: B008 (it is frozen)
    ):
        self.reference, self.crs, self.geometry = reference, reference.crs, reference.geometry
        self.names = coordinate_names(coords, table, most)
        self.lonlat = flag(lonlat, "lonlat")
        if lonlat and len(self.names) != 2:
            hint = " A time goes in time=, which sp.GP takes." * (len(self.names) == 3)
            raise ValueError(
                f"With lonlat=True, coords must be two columns: longitude, latitude.{hint}"
            )
        for name in self.names[2:]:
            if is_date(column(table, name).iloc[0]):
                raise ValueError(f"Take the dates {name!r} out of coords, and give time={name!r}.")
        points = self._cartesian(table)
        self.origin = points.min(axis=0)
        self._axes = east_north_up(points.mean(axis=0)) if lonlat else None

    @property
    def unit(self) -> str:
        """Of distances."""
        if self.lonlat:
            return "km"
        return unit_of(self.crs) or f"units of {' and '.join(self.names[:2])}"

    def coordinates(self, table: pd.DataFrame) -> Array:
        return np.column_stack([finite_column(table, name) for name in self.names])

    def places(self, table: pd.DataFrame) -> Places:
        return Places(self.coordinates(table), self.names, self.lonlat, crs=self.crs)

    def points(self, table: pd.DataFrame) -> Array:
        points = self._cartesian(table) - self.origin
        return points if self._axes is None else transformed(points, self._axes)

    def plane(self, table: pd.DataFrame) -> Array:
        """Two flat coordinates. On the globe, distances from the middle of the data stay true."""
        if self._axes is None:
            return np.pad(self.points(table), [(0, 0), (0, 2 - len(self.names))])
        east, north, up = transformed(self._cartesian(table), self._axes).T
        arc, bearing = (
            EARTH_RADIUS_KM * np.arctan2(np.hypot(east, north), up),
            np.arctan2(north, east),
        )
        return np.column_stack([arc * np.cos(bearing), arc * np.sin(bearing)])

    def _cartesian(self, table: pd.DataFrame) -> Array:
        coordinates = self.coordinates(table)
        if not self.lonlat:
            return coordinates
        lon, lat = coordinates.T
        if (outside := np.abs(lat) > 90).any():
            raise row_error(
                outside,
                f"Latitude {self.names[1]!r} is beyond 90 degrees in {rows(table.index, outside)}. "
                "Are the columns swapped? coords must be (longitude, latitude). For projected "
                "coordinates, such as metres, use lonlat=False.",
            )
        if (outside := np.abs(lon) > 360).any():
            raise row_error(
                outside,
                f"Longitude {self.names[0]!r} is beyond 360 degrees in "
                f"{rows(table.index, outside)}. For projected coordinates use lonlat=False.",
            )
        return on_globe(coordinates)


class Nowhere(CoordinateSystem):
    """For a table with no coordinates."""

    def __init__(self) -> None:
        self.reference, self.crs, self.geometry = Reference(), None, None
        self.names, self.lonlat, self.origin, self._axes = (), False, np.zeros(0), None

    def coordinates(self, table: pd.DataFrame) -> Array:
        return np.empty((len(table), 0))


def coordinate_names(coords: Any, table: pd.DataFrame, most: int) -> tuple[str, ...]:
    names = tuple(map(str, coords if pd.api.types.is_list_like(coords) else [coords]))
    if not 1 <= len(names) <= most or len(set(names)) < len(names):
        raise ValueError(
            f"coords must name from 1 to {most} different columns, such as ('x', 'y'), "
            f"not {coords!r}."
        )
    for name in names:
        parts = name.replace(",", " ").split()
        if name not in table.columns and len(parts) > 1 and set(parts) <= set(table.columns):
            raise ValueError(
                f"coords has {name!r} as one name. Give {' and '.join(parts)} separately."
            )
    return names


def on_globe(degrees: Array) -> Array:
    """Longitudes and latitudes as kilometres from the centre of the Earth."""
    lon, lat = degrees.T
    # Every spelling of a place must give the same point: -170 and 190, or any one of a pole.
    lon = np.radians(np.where(np.abs(lat) == 90, 0, np.round(lon % 360, 10) % 360))
    lat = np.radians(lat)
    unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS_KM * np.column_stack(unit)


def east_north_up(centre: Array) -> Array:
    lon, lat = np.arctan2(centre[1], centre[0]), np.arctan2(centre[2], np.hypot(*centre[:2]))
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.array([east, np.cross(up, east), up])


def transformed(points: Array, matrix: Array) -> Array:
    """`points @ matrix.T`, but without BLAS, whose rounding could part two equal points."""
    return sum((points[:, [j]] * matrix[:, j] for j in range(points.shape[1])), start=np.zeros(1))


def as_sites(sites: Any, name: str = "sites") -> Array:
    """An n × d array from coordinates given directly, in one to three dimensions."""
    points = finite_array(sites, name)
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or len(points) == 0:
        raise ValueError(
            f"{name} must have one row for each site and 1 to 3 columns of coordinates, "
            f"but its shape is {points.shape}."
        )
    return points


def distinct_sites(points: Array) -> tuple[Array, Indices]:
    """The different points in order of first appearance, and each row's position among them."""
    _, first, site = np.unique(points, axis=0, return_index=True, return_inverse=True)
    return points[np.sort(first)], np.argsort(np.argsort(first))[site.ravel()]


def spacing_and_diameter(points: Array) -> tuple[float, float]:
    """The median distance to the nearest other site, and about the greatest distance of all."""
    from scipy.spatial import KDTree

    sites = distinct_sites(points)[0]
    spacing = np.median(KDTree(sites).query(sites, k=2)[0][:, 1])
    outermost = sites[np.linalg.norm(sites - sites.mean(axis=0), axis=1).argmax()]
    return float(spacing), float(np.linalg.norm(sites - outermost, axis=1).max())


def grid_positions(values: Array) -> tuple[Indices, int, tuple[float, float]] | None:
    """Each value's cell, the number of cells and their outer edges, if they are evenly spaced."""
    distinct = np.unique(values)
    span = distinct[-1] - distinct[0]
    gaps = np.diff(distinct)
    gaps = gaps[gaps > 1e-6 * span]
    if len(gaps) == 0:
        return None
    step = span / np.round(gaps / gaps.min()).sum()
    positions = (values - distinct[0]) / step
    if np.abs(positions - positions.round()).max() > 0.05:
        return None
    edges = distinct[0] - step / 2, distinct[-1] + step / 2
    return positions.round().astype(np.intp), round(span / step) + 1, edges
