"""Coordinate reference systems, kept as text. East always comes before north."""

import functools
import math
from typing import Any

import numpy as np

from spmcmc.data.geo.libraries import library
from spmcmc.runtime.checks import Array

WGS84 = "EPSG:4326"


@functools.lru_cache(maxsize=16)
def parsed(crs: str) -> Any:
    return library("pyproj").CRS(crs)


def is_geographic(crs: str | None) -> bool:
    return crs is not None and (crs == WGS84 or parsed(crs).is_geographic)


def is_in_degrees(crs: str) -> bool:
    return math.isclose(parsed(crs).axis_info[0].unit_conversion_factor, math.radians(1))


def name_of_crs(crs: str) -> str:
    own = parsed(crs)
    return ":".join(own.to_authority() or ()) or str(own.name)


def unit_of(crs: str | None) -> str:
    """Of a projected system's coordinates, in the plural; or nothing."""
    if crs is None or is_geographic(crs) or not parsed(crs).axis_info:
        return ""
    unit = str(parsed(crs).axis_info[0].unit_name)
    return unit.replace("foot", "feet") if "foot" in unit else unit + "s" * unit.endswith("metre")


def differ(source: str | None, target: str | None) -> bool:
    """Whether both are known, and coordinates must change from one to the other."""
    if source is None or target is None or source == target:
        return False
    return not parsed(source).equals(parsed(target), ignore_axis_order=True)


def reprojected(coordinates: Array, source: str | None, target: str | None) -> Array:
    """Rows of (x, y), with NaN for any that the target system cannot show."""
    if not differ(source, target):
        return coordinates
    pyproj = library("pyproj")
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise ValueError(
            f"There is no way from {name_of_crs(str(source))} to {name_of_crs(str(target))}. "
            "Give everything in one coordinate reference system."
        ) from None
    x, y = coordinates.T
    # Lists, since pyproj takes an array of one for a scalar, which NumPy warns of.
    moved = np.column_stack(transformer.transform(*((x, y) if len(x) > 1 else map(list, (x, y)))))
    return np.where(np.isfinite(moved), moved, np.nan)


def unbroken(longitudes: Array) -> Array:
    """Shifted by 360 where that keeps a region that straddles the edge of the map in one piece."""
    options = longitudes, (longitudes + 180) % 360 - 180, longitudes % 360
    narrowest = min(options, key=np.ptp)
    return narrowest if np.ptp(narrowest) < np.ptp(longitudes) - 30 else longitudes


def near(longitudes: Array, middle: float | Array) -> Array:
    """The same meridians, within half a turn of this one."""
    return np.asarray(longitudes - 360 * np.round((longitudes - middle) / 360))
