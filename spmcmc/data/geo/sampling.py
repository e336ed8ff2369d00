"""Covariates from rasters, at any table's sites."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmcmc.data.geo import crs as systems
from spmcmc.data.geo.placing import mind_unknown_system, placed
from spmcmc.data.geo.rasters import is_raster, layers_of
from spmcmc.data.sites import CoordinateSystem
from spmcmc.data.tables import as_table
from spmcmc.runtime.alerts import DataWarning, warn
from spmcmc.runtime.checks import rows, suggests_keywords


@suggests_keywords
def sample_rasters(
    data: Any,
    rasters: Mapping[str, Any],
    coords: Sequence[str] | None = None,
    *,
    lonlat: bool = False,
) -> pd.DataFrame:
    """A table with a column added for each raster: the value of the cell that each site is in.

    Give the same dict to `Fit.map` as `at`, and the map will use the rasters too.

    Parameters
    ----------
    data, coords, lonlat
        As for `GP`.
    rasters
        A path or an xarray DataArray for each new column, such as ``{"height": "dem.tif"}``. A site
        outside the raster, or on a cell with no data, gets NaN and a warning.

    Examples
    --------
    >>> import xarray as xr
    >>> height = xr.DataArray([[1.0, 2.0], [3.0, 4.0]], {"y": [5, 15], "x": [5, 15]})
    >>> sites = {"x": [2, 18], "y": [3, 12]}
    >>> sp.sample_rasters(sites, {"height": height}, ("x", "y"))["height"].tolist()
    [1.0, 4.0]
    """
    if not isinstance(rasters, Mapping) or not all(map(is_raster, rasters.values())):
        raise TypeError(
            "rasters must be a dict of raster files or xarray DataArrays by column name, such as "
            "{'height': 'dem.tif'}."
        )
    table = as_table(data, "data")
    located, names, lonlat, reference = placed(table, coords, lonlat, np.ones(len(table), bool))
    system = CoordinateSystem(names, lonlat, located, 3, reference)
    added = {name: sampled(source, name, system, located)[0] for name, source in rasters.items()}
    for name, values in added.items():
        if (absent := pd.isna(values)).any():
            warn(
                f"The raster for {name!r} has no data at {rows(table.index, absent)}. Drop those "
                "rows or fill them in before you fit.",
                DataWarning,
            )
    table = table.assign(**added)
    if reference.geometry:
        return table.set_geometry(reference.geometry)
    return table


def sampled(
    source: Any, name: str, system: CoordinateSystem, table: pd.DataFrame
) -> tuple[NDArray[Any], str | None]:
    """The raster's values at the table's rows, and its reference system."""
    whose = f"The raster for {name!r}"
    if len(system.names) < 2:
        raise ValueError(f"{whose} needs two coordinates, but the data have one.")
    with layers_of(source, system.names, system.lonlat, whose) as layers:
        mind_unknown_system(own := layers.system(system.crs), system.crs, whose)
        points = systems.reprojected(system.coordinates(table)[:, :2], system.crs, own)
        return layers.at(name, points), own
