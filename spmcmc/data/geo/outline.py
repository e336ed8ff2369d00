"""The regions that maps cover: the outline of some sites, or polygons."""

from __future__ import annotations

import math
import os
from typing import Any, Protocol

import numpy as np
import pandas as pd

from spmcmc.data.geo import crs as systems
from spmcmc.data.geo.libraries import library
from spmcmc.data.geo.placing import mind_unknown_system
from spmcmc.data.geo.shapes import (
    Shapes,
    are_polygons,
    as_geometry,
    crs_of,
    geometry_name,
    in_one_piece,
    leaps,
    moved,
    over_poles,
    shapes_of,
)
from spmcmc.data.tables import as_table
from spmcmc.runtime.alerts import DataWarning, warn
from spmcmc.runtime.checks import Array, Indices, Mask, rows

PIXELS = 400  # across the picture on which an outline is found
LARGEST_HOLE = 0.25  # as a share of the region. A smaller one is a gap to fill, and not a lake
MOST_TRIED = 2_000_000  # points, in the box round one polygon


class Region(Protocol):
    """In degrees its longitudes run on without a break, past 180 if they must."""

    low: Array
    high: Array

    def holds(self, points: Array) -> Mask: ...


def narrowing(lonlat: bool, latitude: float) -> float:
    """How long a unit east is, in units north."""
    return max(math.cos(math.radians(latitude)), 0.1) if lonlat else 1.0


class Outline(Region):
    """What a ball cannot reach as it rolls round the sites, with a margin."""

    def __init__(self, sites: Array, lonlat: bool):
        from scipy import ndimage
        from scipy.spatial import KDTree

        sites = np.column_stack([systems.unbroken(sites[:, 0]), sites[:, 1]]) if lonlat else sites
        self._scale = np.array([narrowing(lonlat, np.abs(sites[:, 1]).mean()), 1])
        flat = np.unique(sites, axis=0) * self._scale
        width, some = math.hypot(*np.ptp(flat, axis=0)), flat[:: 1 + len(flat) // 5000]
        gap = np.quantile(KDTree(flat).query(some, min(4, len(flat)))[0][:, -1], 0.9)
        ball, margin = np.clip(
            [4 * gap, 0.45 * gap], *width * np.array([[0.05, 0.01], [0.5, 0.08]])
        )
        self._pixel = (width + 2 * ball) / PIXELS
        self._corner = flat.min(axis=0) - ball - 2 * self._pixel
        pixels = np.round((flat - self._corner) / self._pixel).astype(np.intp)
        is_empty = np.ones(pixels.max(axis=0) + math.ceil(ball / self._pixel) + 4, bool)
        is_empty[*pixels.T] = False
        reached = ndimage.distance_transform_edt(is_empty) * self._pixel <= ball
        depth = ndimage.distance_transform_edt(reached) * self._pixel - (ball - margin)
        holes = ndimage.label(depth <= 0)[0]
        is_gap = np.bincount(holes.ravel()) < LARGEST_HOLE * np.count_nonzero(depth > 0)
        is_gap[[0, holes[0, 0]]] = False
        depth[is_gap[holes]] = margin
        self._depth = depth
        self.low = (flat.min(axis=0) - margin) / self._scale
        self.high = (flat.max(axis=0) + margin) / self._scale

    def holds(self, points: Array) -> Mask:
        from scipy import ndimage

        places = (points * self._scale - self._corner).T / self._pixel
        return np.asarray(ndimage.map_coordinates(self._depth, places, order=1) > 0)


class Polygons(Region):
    """A user's `table` of them, with their `shapes` in the data's reference system."""

    def __init__(self, given: Any, name: str, crs: str | None, sites: Array, lonlat: bool):
        self.table, column, is_bare = _polygon_table(given, name)
        shapes, own = shapes_of(self.table, column), crs_of(self.table, column)
        if (bad := ~are_polygons(shapes)).any():
            raise ValueError(
                f"{name} must be polygons, but has something else or nothing in "
                f"{rows(self.table.index, bad)}. Drop those rows, or give them a buffer."
            )
        if not is_bare:
            mind_unknown_system(own, crs, name)
        shapely, self.crs, self._lonlat = library("shapely"), crs or own, lonlat
        if own is None:
            self.table = self.table.assign(**{column: as_geometry(shapes, crs)})
        shapes = moved(shapes, own, crs)
        if (bad := ~_are_finite(shapes)).any():
            raise ValueError(
                f"{name} has {rows(self.table.index, bad)} beyond the reach of the data's "
                "projection. Drop those rows, or correct its CRS."
            )
        if lonlat:
            east = systems.unbroken(sites[:, 0])
            if own is None or systems.is_geographic(own):
                shapes = _as_drawn(shapes, sites, self.table.index, name)
            else:
                shapes = over_poles(shapes)
            shapes = in_one_piece(shapes, (east.min() + east.max()) / 2)
        self.shapes: Shapes = shapely.make_valid(shapes)
        self.low, self.high = shapely.total_bounds(self.shapes).reshape(2, 2)
        width = np.ptp(sites, axis=0).max()
        gaps = np.maximum(self.low - sites.max(axis=0), sites.min(axis=0) - self.high)
        if gaps[1 if lonlat else 0 :].max() > 2 * width:
            raise ValueError(
                f"{name} lies far from the data: near ({self.low[0]:.7g}, {self.low[1]:.7g}), "
                f"against ({sites[0, 0]:.7g}, {sites[0, 1]:.7g}). Are the reference systems right?"
            )

    def members(self, points: Array) -> list[Indices]:
        """The points in each polygon. One on a border is in both."""
        shapely, found = library("shapely"), []
        order = np.argsort(points[:, 1], kind="stable")
        x, y = points[order].T
        for shape, (west, south, east, north) in zip(
            self.shapes, shapely.bounds(self.shapes), strict=True
        ):
            band = slice(np.searchsorted(y, south), np.searchsorted(y, north, side="right"))
            own = systems.near(x[band], (west + east) / 2) if self._lonlat else x[band]
            boxed = np.flatnonzero((west <= own) & (own <= east))
            shapely.prepare(shape)
            inside = boxed[shapely.intersects_xy(shape, own[boxed], y[band][boxed])]
            found.append(np.sort(order[band][inside]))
        return found

    def holds(self, points: Array) -> Mask:
        held = np.zeros(len(points), bool)
        held[np.concatenate(self.members(points))] = True
        return held

    def filled(self, count: int, step: float | None = None) -> list[Array]:
        """Points that stand for equal areas: about so many in each polygon, or this far apart."""
        return [_filling(shape, count, step, self._lonlat) for shape in self.shapes]


def _as_drawn(shapes: Shapes, sites: Array, index: pd.Index, name: str) -> Shapes:
    """A box from 170°W to 170°E could go either way round. If it holds most sites, it stays."""
    shapely, shapes, is_doubtful = library("shapely"), shapes.copy(), np.zeros(len(shapes), bool)
    west, _, east, _ = shapely.bounds(shapes).T
    for i in np.flatnonzero(east - west > 180):
        if any(map(leaps, shapely.get_parts(shapes[i]))):
            long, short = (
                shapely.intersects_xy(one, systems.near(sites[:, 0], middle), sites[:, 1]).mean()
                for one, middle in ((shapes[i], 0), (in_one_piece(shapes[[i]])[0], 180))
            )
            if long > 0.5:
                shapes[i] = shapely.segmentize(shapes[i], 45)
            is_doubtful[i] = short < long <= 0.5
    if is_doubtful.any():
        warn(
            f"{name} has an edge of over 180° in {rows(index, is_doubtful)}, which is taken the "
            "short way, across the date line. For the long way, add corners with segmentize(90).",
            DataWarning,
        )
    return shapes


def _filling(shape: Any, count: int, step: float | None, lonlat: bool) -> Array:
    shapely, found = library("shapely"), []
    parts = shapely.get_parts(shapely.get_parts(shape))
    parts = parts[are_polygons(parts)]
    boxes = shapely.bounds(parts).reshape(-1, 2, 2)
    sides, middles = boxes[:, 1] - boxes[:, 0], boxes.mean(axis=1)
    step = step or math.sqrt(shape.area * narrowing(lonlat, shape.centroid.y) / count)
    step = max(step, math.sqrt(sides.prod(axis=1).sum() / MOST_TRIED))
    for part, own, middle in zip(parts, sides, middles, strict=True):
        counts = np.maximum(np.round(own / step), 1).astype(int)
        # One part can be tiled exactly, but several must share a step to get their due.
        steps = own / counts if len(parts) == 1 else (step, step)
        x, y = np.meshgrid(
            *(s * (np.arange(k) - (k - 1) / 2) for s, k in zip(steps, counts, strict=True))
        )
        y += middle[1]
        if lonlat:  # each row is spread as the meridians close in
            x /= np.cos(np.radians(y)).clip(1e-6)
        x += middle[0]
        shapely.prepare(part)
        if part.area > step**2 / 2 or len(parts) == 1:
            found.append(
                np.column_stack([x.ravel(), y.ravel()])[shapely.intersects_xy(part, x, y).ravel()]
            )
    points = np.vstack([np.empty((0, 2)), *found])
    return points if len(points) else shapely.get_coordinates(shape.representative_point())


def _are_finite(shapes: Shapes) -> Mask:
    points, owner = library("shapely").get_coordinates(shapes, return_index=True)
    return np.bincount(owner, ~np.isfinite(points).all(axis=1), len(shapes)) == 0


def _polygon_table(given: Any, name: str) -> tuple[pd.DataFrame, str, bool]:
    """The table, its geometry's name, and whether it was made of shapes that can have no CRS."""
    shapes = given if isinstance(given, list | tuple | np.ndarray) else [given]
    is_bare = not isinstance(given, pd.Series | pd.DataFrame) and len(shapes) > 0
    if is_bare := is_bare and all(hasattr(one, "wkb") for one in shapes):
        given = pd.DataFrame({"geometry": as_geometry(list(shapes), None)})
    is_table = isinstance(given, str | os.PathLike | pd.DataFrame) or hasattr(given, "geom_type")
    if not is_table or (column := geometry_name(table := as_table(given, name))) is None:
        raise TypeError(
            f"{name} must be {'the name of a column, or ' * (name == 'by')}polygons: a "
            "GeoDataFrame, a GeoSeries, a shapely polygon or the path of a GIS file."
        )
    return table, column, is_bare
