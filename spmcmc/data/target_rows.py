"""The rows to predict, from a table, geometry or a grid, with any covariates from `at`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.geo import crs as systems
from spmcmc.data.geo.libraries import library
from spmcmc.data.geo.placing import mind_unknown_system
from spmcmc.data.geo.rasters import SUFFIXES, Raster, is_raster, layers_of, require_room_for
from spmcmc.data.geo.sampling import sampled
from spmcmc.data.geo.shapes import Shapes, are_polygons, crs_of, geometry_name, moved, shapes_of
from spmcmc.data.model_data import ModelData
from spmcmc.data.sites import Places, grid_positions
from spmcmc.data.tables import column, holds_numbers
from spmcmc.runtime.checks import Array, Mask, listed, one_of

MOST_SITES_SHOWN = 5000


@dataclass(frozen=True)
class TargetRows:
    """Rows that are not `known` get no prediction. The table has the model's coordinates."""

    table: pd.DataFrame
    known: Mask
    raster: Raster | None = None
    crs: str | None = None  # the data's, or for want of one the targets' own
    borders: Shapes | None = None  # to draw, in that system
    note: str = ""  # what was assumed, for the title
    originals: Mapping[str, Any] = field(default_factory=dict)  # columns that files show unchanged

    @property
    def present(self) -> pd.DataFrame:
        return self.table if self.known.all() else self.table[self.known]

    def without(self, lost: Mask) -> TargetRows:
        """Less these of the rows that are `present`."""
        known = self.known.copy()
        known[self.known] = ~lost
        return replace(self, known=known)


def read_targets(data: ModelData, new: Any, needed: Sequence[str]) -> TargetRows:
    if is_raster(new):
        if data.locators != data.system.names:
            raise ValueError("A model with sp.CAR predicts for areas, not on a grid. Use map().")
        return _cells(data, new, needed)
    return rows_of(data, data.adopted(new))


def rows_of(data: ModelData, table: pd.DataFrame) -> TargetRows:
    name, system = geometry_name(table), data.system
    gives_places = system.geometry is None or system.reference.is_derived
    crs = system.crs or (crs_of(table, name) if name and gives_places else None)
    return TargetRows(table, np.ones(len(table), bool), crs=crs)


def checked_at(at: Any, allowed: Sequence[str]) -> dict[str, Any]:
    if not isinstance(at, Mapping | None):
        raise TypeError(
            f"at must be a dict of values by column, such as {{'age': 40}}, not {at!r}."
        )
    return {one_of(name, allowed, "column in at"): value for name, value in (at or {}).items()}


def with_values(data: ModelData, targets: TargetRows, at: Mapping[str, Any]) -> TargetRows:
    """Each of these columns gets one value, or those of a raster."""
    for name, value in at.items():
        if is_raster(value):
            found, crs = sampled(value, name, data.system, targets.present)
            value = np.full(len(targets.known), np.nan, found.dtype)
            value[targets.known] = found
            targets = replace(targets.without(pd.isna(found)), crs=targets.crs or crs)
            if not targets.known.any():
                raise ValueError(f"The raster for {name!r} has no data at any of the targets.")
        elif not pd.api.types.is_scalar(value) or pd.isna(value) or _is_file(data, name, value):
            raise ValueError(
                f"at[{name!r}] must be one value, or a raster: an xarray DataArray, or the path of "
                f"a file that ends in {listed(SUFFIXES)}."
            )
        targets = replace(targets, table=targets.table.assign(**{name: value}))
    return targets


def _is_file(data: ModelData, name: str, value: Any) -> bool:
    """One that is no raster, given for a column of numbers."""
    is_path = isinstance(value, str) and os.path.isfile(value)
    return is_path and name in data.table and holds_numbers(column(data.table, name))


def with_own_longitudes(data: ModelData, targets: TargetRows) -> TargetRows:
    """A trend in longitude must have 110°W as the data do: as −110, or as 250."""
    system, table = data.system, targets.table
    if not system.lonlat or (name := system.names[0]) not in data.formula.factor_columns:
        return targets
    if name not in table or table[name].dtype.kind not in "iuf":
        return targets
    own, east = system.coordinates(data.rows)[:, 0], table[name].to_numpy(float, na_value=np.nan)
    is_foreign = ((east < 0) & (own.max() > 180)) | ((east > 180) & (own.max() <= 180))
    if not is_foreign.any():
        return targets
    middle = own.mean() if np.ptp(own) < 180 else 180 * (own.max() > 180)
    east = np.where(is_foreign, systems.near(east, middle), east)
    originals = {**targets.originals, name: table[name].array}
    return replace(targets, table=table.assign(**{name: east}), originals=originals)


def places_of(data: ModelData, targets: TargetRows) -> Places | None:
    """Of the known rows, with the rest of their picture. A raster is drawn in its own system."""
    if targets.originals:
        targets = replace(targets, table=targets.table.assign(**targets.originals))
    if (found := data.places(targets.present)) is None:  # areas need have no coordinates
        return None
    places, raster = replace(found, crs=targets.crs), targets.raster
    if len(places.names) == 3 and not np.ptp(places.coordinates[:, 2]) and raster is not None:
        places = replace(places, coordinates=places.coordinates[:, :2], names=places.names[:2])
    if len(places.names) != 2:
        return places
    if raster is None or raster.plane is None:
        name = geometry_name(targets.table)
        if name and are_polygons(shapes := shapes_of(targets.present, name)).all():
            own = crs_of(targets.table, name)
            # Named coordinates may be in other units than the polygons are.
            lonlat = places.lonlat if places.crs or not own else systems.is_geographic(own)
            shapes = moved(shapes, own, places.crs)
            return replace(places, shapes=shapes, lonlat=lonlat, crs=places.crs or own)
        return places
    sites = None  # too many would hide the surface, and centroids are not where data were taken
    if data.n_sites <= MOST_SITES_SHOWN and own_polygons(data) is None:
        sites = np.unique(data.system.coordinates(data.rows)[:, :2], axis=0)
    places = replace(places, sites=sites, borders=targets.borders, steps=raster.steps)
    if not systems.differ(raster.crs, places.crs):
        return places
    cells = np.column_stack([raster.values_of(name) for name in raster.plane])[targets.known]
    sites = None if sites is None else systems.reprojected(sites, places.crs, raster.crs)
    lonlat = systems.is_geographic(raster.crs)
    changes: dict[str, Any] = {"names": raster.plane, "lonlat": lonlat, "crs": raster.crs}
    return replace(places, coordinates=cells, sites=sites, **changes)


def own_polygons(data: ModelData) -> Shapes | None:
    """Those of the model's table, if its coordinates are their centroids."""
    table, system = data.table, data.system
    if system.geometry is None or not (system.reference.is_derived or system.crs):
        return None
    shapes = shapes_of(table, system.geometry)
    if not are_polygons(shapes[data.observed]).all():
        return None
    distinct = ~table.duplicated(list(system.names)).to_numpy() & are_polygons(shapes)
    return moved(shapes[distinct], crs_of(table, system.geometry), system.crs)


def inner_points(data: ModelData, table: pd.DataFrame) -> Array:
    """Where each row is. A curved polygon's centroid may be outside it, and is then moved in."""
    system, points = data.system, data.system.coordinates(table)[:, :2].copy()
    if (name := geometry_name(table)) is None or not system.reference.is_derived:
        return points
    shapely = library("shapely")
    shapes = moved(shapes_of(table, name), crs_of(table, name), system.crs)
    is_outside = are_polygons(shapes) & ~shapely.intersects_xy(shapes, *points.T)
    points[is_outside] = shapely.get_coordinates(shapely.point_on_surface(shapes[is_outside]))
    return points


def raster_of(places: Places) -> Raster | None:
    """The grid that these places fill a fair part of, one to a cell, if there is one."""
    if len(places.names) != 2 or places.shapes is not None:
        return None
    x, y = places.coordinates.T
    across, up = grid_positions(systems.unbroken(x) if places.lonlat else x), grid_positions(y)
    if not (across and up) or across[1] * up[1] > 20 * len(x):
        return None
    steps: list[float] = []
    axes, positions = {}, [up[1] - 1 - up[0], across[0]]
    if timing := places.timing:
        moments, position = np.unique(timing.times, return_inverse=True)
        axes[timing.clock.name], positions = timing.clock.labels(moments), [position, *positions]
    for name, (_, count, (low, high)), order in zip(
        places.names[::-1], (up, across), (-1, 1), strict=True
    ):
        steps.insert(0, (high - low) / count)
        axes[name] = (low + steps[0] * (np.arange(count) + 0.5))[::order]
    cells = np.ravel_multi_index(tuple(positions), [*map(len, axes.values())])
    if len(np.unique(cells)) < len(cells):
        return None
    return Raster(
        axes,
        np.asarray(cells),
        (places.names[0], places.names[1]),
        places.crs,
        (steps[0], steps[1]),
    )


def _cells(data: ModelData, source: Any, needed: Sequence[str]) -> TargetRows:
    system, whose = data.system, "The new grid"
    with layers_of(source, system.names, system.lonlat, whose) as layers:
        dataset, bands = layers.dataset, layers.bands
        mind_unknown_system(own := layers.system(system.crs), system.crs, whose)
        others = [name for name in needed if name not in system.names[:2]]
        sources = {name: name for name in others if name in dataset.variables}
        lacking = [name for name in others if name not in sources]
        if layers.nameless and len(lacking) == 1 and lacking[0] in data.formula.term_columns:
            sources[lacking[0]] = bands[0]  # with no name of its own, it can only be that
        # With no covariate to take, a grid still says by its gaps where nothing is wanted.
        dims = layers.dims_of([*layers.names, *sources.values()])
        dims += [dim for dim, size in dataset.sizes.items() if size == 1]
        masks = [name for name in bands if {*dataset[name].dims} <= {*dims}]
        dims = layers.dims_of([*masks, *sources.values(), *layers.names[::-1]])
        require_room_for([dataset.sizes[dim] for dim in dims], len(needed), "Use a coarser one.")
        columns = {name: layers.flattened(dataset[key], dims) for name, key in sources.items()}
        points = np.column_stack([layers.flattened(dataset[key], dims) for key in layers.names])
        known = np.ones(len(points), bool)
        if masks and not set(masks) & set(sources.values()):
            known = ~np.all([pd.isna(layers.flattened(dataset[key], dims)) for key in masks], 0)
        axes = {dim: dataset[dim].to_numpy() for dim in dims}
        raster = Raster(
            axes, np.arange(len(points)), layers.plane, own or system.crs, layers.steps()
        )
    if points.dtype.kind in "iuf":
        points = systems.reprojected(points.astype(float), own, system.crs)
    columns |= dict(zip(system.names, points.T, strict=False))
    table = pd.DataFrame(columns, raster.index())
    if not (known := known & table.notna().all(axis=1).to_numpy()).any():
        raise ValueError(f"{whose} has no cell with data. To use only its cells, fill it with 0.")
    return TargetRows(table, known, raster, system.crs or own)
