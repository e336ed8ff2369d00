"""The targets of a map: a grid over a region, or points that fill polygons."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.geo.outline import Outline, Polygons, Region
from spmcmc.data.geo.placing import mind_order
from spmcmc.data.geo.rasters import Raster, is_raster, require_room_for
from spmcmc.data.geo.shapes import are_polygons
from spmcmc.data.model_data import ModelData
from spmcmc.data.sites import EARTH_RADIUS_KM, Places, distinct_sites
from spmcmc.data.target_rows import TargetRows, own_polygons, raster_of
from spmcmc.results.predictor import Predictor, Regions
from spmcmc.runtime.checks import Array, positive

FEWEST_CELLS, MOST_CELLS, CELLS_PER_RANGE = 20_000, 150_000, 10
OWN_GRID = range(10_000, 1_000_001)  # data on a grid of so many cells are mapped on it
ROUND_STEPS = np.array([1, 1.25, 2, 2.5, 4, 5, 8, 10])
ALONG_A_LINE = 400
POINTS_IN_ALL, POINTS_IN_A_BLOCK = 20_000, (100, 1000)


def polygons_of(data: ModelData, given: Any, name: str) -> Polygons:
    system = data.system
    if len(system.names) < 2:
        raise ValueError(f"Polygons in {name} need two coordinates, but the data have one.")
    if system.crs is None:
        mind_order(system.names)
    return Polygons(given, name, system.crs, system.coordinates(data.rows)[:, :2], system.lonlat)


def grid_rows(
    predictor: Predictor, resolution: Any, within: Any, reach: float, slices: Mapping[str, Any]
) -> TargetRows:
    """`reach` is the shortest range, and `slices` has a list for any time that has several."""
    data, system = predictor.data, predictor.data.system
    names, sites, crs = system.names[:2], system.coordinates(data.rows)[:, :2], system.crs
    steps, borders, region, own = _steps(resolution, len(names)), None, None, None
    if within is None and (shapes := own_polygons(data)) is not None:
        region = polygons_of(data, shapes, "The geometry")
    elif within is not None:
        region = polygons_of(data, within, "within")
        if not are_polygons(region.shapes).any():
            raise ValueError("within has no area. Check the order of its corners.")
    if region:
        crs, borders = region.crs, region.shapes
    if len(names) == 1:
        count = ALONG_A_LINE if steps is None else math.ceil(np.ptp(sites) / steps[0]) + 1
        require_room_for([count], 1, "Give a larger resolution.")
        step = np.ptp(sites) / (count - 1) if steps is None else steps[0]
        axes = {names[0]: sites.min() + step * np.arange(count)}
        return _rows(Raster(axes, np.arange(count), None, None, None), slices)

    area: Region = region or Outline(sites, system.lonlat)
    if steps is None and region is None and data.n_sites >= OWN_GRID.start / 20:
        own = raster_of(Places(np.unique(sites, axis=0), names, system.lonlat))
    if own and math.prod(own.shape) in OWN_GRID:
        axes, steps = dict(own.axes), own.steps
    else:
        steps = steps or _default_steps(area, reach, system.lonlat)
        axes = _axes(area, steps, names, system.lonlat)
    x, y = np.meshgrid(axes[names[0]], axes[names[1]])
    cells = np.flatnonzero(area.holds(np.column_stack([x.ravel(), y.ravel()])))
    raster = Raster(axes, cells, (names[0], names[1]), crs, steps)
    if within is None and len(cells):
        raster = replace(raster, cells=cells[predictor.covers(_rows(raster, {}).table)])
    if len(raster.cells) < 2:
        raise _misjudged(area, steps, system.lonlat, "leaves fewer than two cells")
    return replace(_rows(raster, slices), borders=borders)


def block_rows(
    data: ModelData, polygons: Polygons, resolution: Any, within: Any
) -> tuple[TargetRows, Regions]:
    count = int(np.clip(POINTS_IN_ALL // len(polygons.shapes), *POINTS_IN_A_BLOCK))
    steps = _steps(resolution, 2)
    each = polygons.filled(count, None if steps is None else math.sqrt(math.prod(steps)))
    points, owner = np.vstack(each), np.repeat(np.arange(len(each)), list(map(len, each)))
    if within is not None:
        inside = polygons_of(data, within, "within").holds(points)
        if not inside.any():
            raise ValueError("No polygon of by lies in within.")
        points, owner = points[inside], owner[inside]
    table = pd.DataFrame(points, columns=list(data.system.names[:2]))
    ends = np.cumsum(np.bincount(owner, minlength=len(each)))
    regions = np.split(np.arange(len(table)), ends[:-1])
    return TargetRows(table, np.ones(len(table), bool), crs=polygons.crs), regions


def areas_at(data: ModelData, targets: TargetRows, times: Any) -> TargetRows:
    """Each area at each of these times, with the covariates of its rows nearest in time."""
    assert data.clock
    name, asked = data.clock.name, list(times) if pd.api.types.is_list_like(times) else [times]
    if not asked:
        raise ValueError(f"at[{name!r}] needs a time.")
    located, moments = data.locate(targets.present), pd.DataFrame({name: asked})
    area, each = distinct_sites(located[:, :-1])[1], []
    for time in data.clock.times(moments):
        gaps = pd.Series(np.abs(located[:, -1] - time))
        each.append(np.flatnonzero(targets.known)[gaps == gaps.groupby(area).transform("min")])
    chosen, column = np.concatenate(each), moments[name].repeat(list(map(len, each))).array
    return replace(
        targets,
        table=targets.table.iloc[chosen].assign(**{name: column}),
        known=np.ones(len(chosen), bool),
        originals={key: values[chosen] for key, values in targets.originals.items()},
    )


def with_dates(data: ModelData, targets: TargetRows) -> TargetRows:
    """A grid's axis of times holds real dates, however they were written."""
    clock, raster = data.clock, targets.raster
    if not (clock and raster and clock.kind == "dates" and clock.name in raster.axes):
        return targets
    dates = clock.labels(clock.times(pd.DataFrame({clock.name: raster.axes[clock.name]})))
    return replace(targets, raster=replace(raster, axes={**raster.axes, clock.name: dates}))


def _rows(raster: Raster, slices: Mapping[str, Any]) -> TargetRows:
    for name, values in slices.items():
        size, axes = math.prod(raster.shape), {name: values, **raster.axes}
        require_room_for([len(values), *raster.shape], 3, f"Give fewer of {name} in at.")
        cells = (size * np.arange(len(values))[:, None] + raster.cells).ravel()
        raster = replace(raster, axes=axes, cells=cells)
    table = pd.DataFrame({name: raster.values_of(name) for name in raster.axes}, raster.index())
    return TargetRows(table, np.ones(len(table), bool), raster, raster.crs)


def _steps(resolution: Any, count: int) -> tuple[float, float] | None:
    if resolution is None:
        return None
    if is_raster(resolution):
        raise TypeError("resolution is a cell's width. For a raster's own cells, use predict.")
    given = list(resolution) if pd.api.types.is_list_like(resolution) else [resolution] * count
    if len(given) != count:
        raise ValueError("resolution must be a cell's width, or its width and its height.")
    steps = [positive(step, "resolution") for step in given]
    return steps[0], steps[-1]


def _default_steps(region: Region, reach: float, lonlat: bool) -> tuple[float, float]:
    """Fine enough to look smooth, and to follow a short range, at a round number."""
    sides = np.linspace(region.low, region.high, 100)
    trial = np.column_stack([axis.ravel() for axis in np.meshgrid(*sides.T)])
    area = np.prod(region.high - region.low) * max(region.holds(trial).mean(), 0.05)
    wanted = (math.degrees(reach / EARTH_RADIUS_KM) if lonlat else reach) / CELLS_PER_RANGE
    step = np.clip(wanted, math.sqrt(area / MOST_CELLS), math.sqrt(area / FEWEST_CELLS))
    choices = ROUND_STEPS * 10.0 ** math.floor(math.log10(step))
    return (float(choices[np.abs(np.log(choices / step)).argmin()]),) * 2


def _axes(
    region: Region, steps: tuple[float, float], names: Sequence[str], lonlat: bool
) -> dict[str, Array]:
    """North first, and from the top, with the cells' edges at multiples of their size."""
    first, last = np.floor(region.low / steps + 1e-9), np.ceil(region.high / steps - 1e-9)
    try:
        require_room_for([int(count) for count in last - first], 3, "")
    except (MemoryError, ValueError, OverflowError):
        raise _misjudged(region, steps, lonlat, "needs more cells than memory holds") from None
    x, y = (step * (np.arange(a, b) + 0.5) for step, a, b in zip(steps, first, last, strict=True))
    if lonlat and len(x) * steps[0] > 360:
        start = 0 if abs(x.mean() - 180) < 90 else -180
        x = start + steps[0] * (np.arange(int(360 / steps[0] + 1e-9)) + 0.5)
    if lonlat and x[-1] > 360:
        x -= 360
    return {names[1]: y[np.abs(y) < 90][::-1] if lonlat else y[::-1], names[0]: x}


def _misjudged(region: Region, steps: Any, lonlat: bool, trouble: str) -> ValueError:
    width, height = region.high - region.low
    step = float(f"{max(width, height) / 200:.1g}")
    return ValueError(
        f"A resolution of {steps[0]:g} {trouble}. It is the width of a cell, in "
        f"{'degrees' if lonlat else 'the units of the coordinates'}, and the region is "
        f"{width:g} by {height:g}. Try {step:g}, or leave it out."
    )
