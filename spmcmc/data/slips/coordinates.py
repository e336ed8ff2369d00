"""Coordinates in the wrong order, units or place."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from spmcmc.data.sites import spacing_and_diameter
from spmcmc.runtime.checks import Array, listed, rows

# Degrees are planar enough while one east is this much of one north, on average and at worst.
LEAST_ASPECT, LEAST_ASPECT_ANYWHERE = 0.75, 0.499
FAR = 2.0  # in diameters of the data
STRAY, STRAY_AT_ORIGIN = 4.0, 2.0  # in radii of the other sites
FEWEST_FOR_STRAYS = 12
UNLIKE_SPACINGS, UNLIKE_SPANS = 10, 30  # as ratios

_LONGITUDE = re.compile(
    r"(dec|gps|x)?(lon|long|lng|longitude?|longitudine)(dd|deg|dec)?s?|länge\w*|[经經経]度|долгота"
)
_LATITUDE = re.compile(
    r"(dec|gps|y)?(lat|latitude?|latitudine)(dd|deg|dec)?s?|breite\w*|[纬緯]度|широта"
)
_EAST, _NORTH = re.compile("x(coord)?|east(ing)?"), re.compile("y(coord)?|north(ing)?")
_TIME = re.compile("t|time|date|datetime|(hour|day|week|month|year)s?|doy")
_TWINS = re.compile(r"(.*)(?:long?|lng)(.*)\x00\1lat\2")


def _is_named(name: str, *patterns: re.Pattern[str]) -> bool:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return any(pattern.fullmatch(word) for word in words for pattern in patterns)


def misread_degrees(names: Sequence[str], coordinates: Array, lonlat: bool) -> Iterator[str]:
    """Latitude before longitude, or degrees taken for a plane where that distorts."""
    east = [j for j, name in enumerate(names) if _is_named(name, _LONGITUDE, *[_EAST] * lonlat)]
    north = [j for j, name in enumerate(names) if _is_named(name, _LATITUDE, *[_NORTH] * lonlat)]
    for (i, one), (j, other) in itertools.permutations(enumerate(map(str.lower, names)), 2):
        if _TWINS.fullmatch(f"{one}\0{other}"):  # such as sitelon and sitelat
            east, north = [i], [j]
    east, north = [j for j in east if j not in north], [j for j in north if j not in east]
    if lonlat:
        if east != [0] and north != [1] and (east or north):
            yield _swapped(names, "Every distance is then wrong")
        return
    if len(east) != 1 or len(north) != 1:
        return
    lon, lat = coordinates[:, east[0]], np.abs(coordinates[:, north[0]])
    if np.abs(lon).max() > 360 or lat.max() > 90:
        return
    aspect, least = np.cos(np.radians([lat.mean(), lat.max()]))
    pair = names[east[0]], names[north[0]]
    remedy = f"Give coords={pair!r} with lonlat=True" if len(names) == 2 else "Project them first"
    trouble = ""
    if aspect < LEAST_ASPECT or least < LEAST_ASPECT_ANYWHERE:
        trouble = f"at latitude {lat.max():.0f} a degree east is only {least:.2f} of a degree north"
    elif np.ptp(lon) > 270:
        trouble = f"longitudes {lon.min():.0f} and {lon.max():.0f} are nearer than they seem"
    if trouble:
        yield (
            f"Columns {listed(pair)} look like degrees but are taken as flat coordinates, and "
            f"{trouble}. {remedy}, so that distances are right."
        )
    elif len(names) == 2 and north < east:
        yield _swapped(names, "Maps then lie on their side")


def _swapped(names: Sequence[str], effect: str) -> str:
    return (
        f"By their names, coords {tuple(names)!r} have latitude first, where longitude belongs. "
        f"{effect}. Give coords={tuple(names[::-1])!r}, or rename the columns."
    )


def stray_sites(
    names: Sequence[str], coordinates: Array, points: Array, index: pd.Index
) -> Iterator[str]:
    """A few rows far from all the others, such as those at (0, 0) for want of a position."""
    at_origin = ~coordinates.any(axis=1)
    placed = points[~at_origin]
    if len(placed) < FEWEST_FOR_STRAYS:
        return
    distances = np.linalg.norm(points - np.median(placed, axis=0), axis=1)
    # Distinct ones, since many rows may share a site.
    ordered = np.unique(distances[~at_origin])
    if len(ordered) < FEWEST_FOR_STRAYS / 2:
        return
    outer = ordered[-max(len(ordered) // 20, 2) - 1 :]
    gaps = np.flatnonzero(outer[1:] > STRAY * outer[:-1])
    radius = outer[gaps[0] if len(gaps) else -1]
    found = distances > np.where(at_origin, STRAY_AT_ORIGIN, 1) * radius
    if found.any():
        example = ", ".join(f"{value:.8g}" for value in coordinates[found][0])
        yield (
            f"Columns {listed(names)} put {rows(index, found)} far from every other site, as at "
            f"({example}). That stretches the map, any basis or lattice, and the default priors. "
            "Correct those coordinates, or drop the rows."
        )


def unlike_scales(names: Sequence[str], points: Array) -> Iterator[str]:
    """Three coordinates to which one range is unlikely to apply, such as a map's and a depth."""
    if len(names) < 3 or not (spans := np.ptp(points, axis=0)).all():
        return
    spacing, reason = spacing_and_diameter(points)[0], ""
    across, down = (spacing_and_diameter(own)[0] for own in np.hsplit(points, [2]))
    if max(across, down) > UNLIKE_SPACINGS * spacing:
        reason = f"steps in {names[2]!r} are about {down:.3g}, against {across:.3g} in the others"
    elif not 1 / UNLIKE_SPANS < spans[2] / spans[:2].max() < UNLIKE_SPANS:
        reason = f"{names[2]!r} spans {spans[2]:.3g}, against {spans[:2].max():.3g} in the others"
    elif timed := [name for name in names if _is_named(name, _TIME)]:
        reason = f"{timed[0]!r} is named like a time"
    if reason:
        yield (
            f"One range is to serve all of {listed(names)}, but {reason}, so predictions may be "
            "no better than the mean. If one is a time, take it out of coords and name it in "
            "time=. If the last is a depth, give cov=sp.Exponential().anisotropic()."
        )


def distant_targets(
    names: Sequence[str], targets: Array, sites: Array, index: pd.Index, share: float = 0.5
) -> Iterator[str]:
    """`targets` and `sites` are points. Up to this `share` may lie far away on purpose."""
    low, high = sites.min(axis=0), sites.max(axis=0)
    beyond = np.linalg.norm(targets - targets.clip(low, high), axis=1) / np.linalg.norm(high - low)
    if (far := beyond > FAR).mean() > share:
        yield (
            f"Columns {listed(names)} put {rows(index, far)}, to be predicted, far outside the "
            f"data: up to {beyond.max():,.0f} times its width away, where only the trend is known. "
            "Give them in the data's own order, projection and units, such as metres."
        )


def shrunken_targets(names: Sequence[str], targets: Array, sites: Array) -> Iterator[str]:
    """Kilometres against metres, from an origin by the data, fall inside one corner of them."""
    ends, corners = (np.array([c.min(axis=0), c.max(axis=0)]) for c in (targets, sites))
    if np.abs(1000 * ends - corners).max() < 0.3 * np.ptp(corners, axis=0).max():
        yield (
            f"Columns {listed(names)} put every row to be predicted in one corner of the data, "
            "which they would cover if multiplied by 1,000. Give them in the units of the data, "
            "such as metres and not kilometres."
        )
