"""A prediction as a grid, as features, or as a file. `Prediction` documents the methods."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmcmc.data.geo.libraries import library
from spmcmc.data.geo.placing import mind_order
from spmcmc.data.geo.rasters import Raster
from spmcmc.data.geo.shapes import geometry_name
from spmcmc.data.sites import Places
from spmcmc.data.tables import with_gaps
from spmcmc.data.target_rows import TargetRows, raster_of
from spmcmc.runtime.checks import Array, as_path, listed
from spmcmc.storage import maps as files
from spmcmc.storage.writing import beside, write_csv

if TYPE_CHECKING:
    import xarray as xr

FORMATS = (".tif", ".tiff", ".nc", ".gpkg", ".geojson", ".csv")


class Export:
    """`table` has a row for each target, and `places` one for each that is known."""

    def __init__(
        self,
        table: pd.DataFrame,
        targets: TargetRows,
        places: Places | None,
        title: str,
        level: float,
    ):
        self.table, self.title, self.level, self._places = table, title, level, places
        self._known, self._index = targets.known, targets.table.index
        self._raster = raster = targets.raster
        if raster is not None and raster.crs is None:
            self._raster = replace(raster, crs=targets.crs)
        self._rows = targets.table[[]] if raster else targets.table.assign(**targets.originals)

    def to_xarray(self) -> xr.Dataset:
        import xarray as xr

        if grid := self._grid():
            dataset = files.as_grid(*grid)
        else:
            frame = self._beside_rows()
            names = [*self.table, *self._labels()]
            names += [name for name in (self._places.names if self._places else ()) if name]
            own = {name: ("row", frame[name].to_numpy()) for name in names if name in frame}
            dataset = xr.Dataset(own).set_coords([name for name in own if name not in self.table])
        return dataset.assign_attrs(title=self.title, level=self.level)

    def to_geopandas(self) -> Any:
        geopandas, frame, places = library("geopandas"), self._beside_rows(False), self._places
        if name := geometry_name(frame):
            return geopandas.GeoDataFrame(frame, geometry=name)
        if places is None or len(places.names) < 2:
            raise ValueError(
                "This prediction has no places on a map. For regions that have, give by= polygons."
            )
        mind_order(places.names)
        coordinates = places.coordinates
        if self._raster is None:
            coordinates = with_gaps(coordinates.T, self._known).T
        points = geopandas.points_from_xy(*coordinates.T[:2], crs=places.crs)
        points[np.isnan(coordinates[:, 0])] = None
        frame = frame.rename(columns={"geometry": "geometry_input"})
        return geopandas.GeoDataFrame(frame, geometry=points)

    def save(self, path: str | os.PathLike[str]) -> None:
        file = as_path(path)
        if (suffix := file.suffix.lower()) not in FORMATS:
            raise ValueError(f"Cannot save {file.name!r}: end its name with {listed(FORMATS)}.")
        if suffix == ".csv":
            frame = self._beside_rows()
            write_csv(frame.drop(columns=geometry_name(frame) or []), file)
        elif suffix == ".nc":
            files.write_netcdf(self.to_xarray(), file)
        elif suffix in (".gpkg", ".geojson"):
            features = self.to_geopandas()
            if self._raster is None:
                features = features.set_axis(range(len(features)))
                for name, labels in reversed([*self._labels().items()]):
                    features.insert(0, name, labels)
            kept = self.table.columns.append(pd.Index([features.geometry.name]))
            files.write_features(files.distinct_names(features, kept).reset_index(drop=True), file)
        elif grid := self._grid():
            files.write_geotiff(*grid, {"title": self.title, "level": self.level}, file)
        else:
            raise ValueError(
                "A GeoTIFF needs a grid, and these rows form none. Save a .gpkg, or use fit.map() "
                "with a model that predicts anywhere."
            )

    def _grid(self) -> tuple[Raster, dict[str, Array]] | None:
        """With the values of its cells. A table of rows may happen to form one."""
        raster = self._raster or (self._places and raster_of(self._places))
        table = self.table if self._raster else self.table[self._known]
        return (raster, {k: v.to_numpy() for k, v in table.items()}) if raster else None

    def _labels(self) -> dict[str, Any]:
        """The index as columns, unless it only counts the rows or repeats a column."""
        index = self._index
        if index.name is None and index.equals(pd.RangeIndex(len(index))):
            return {}
        names = [f"level_{j}" if name is None else str(name) for j, name in enumerate(index.names)]
        names = ["index"] if index.names == [None] else names
        names = [f"{name}_input" if name in self.table else name for name in names]
        levels = {name: index.get_level_values(j) for j, name in enumerate(names)}
        return {name: own for name, own in levels.items() if name not in self._rows}

    def _beside_rows(self, with_labels: bool = True) -> pd.DataFrame:
        """The user's columns, then the results. A grid has its coordinates, and no empty cells."""
        own = self._rows.reset_index(drop=True)
        if with_labels or self._raster:
            own = pd.concat([pd.DataFrame(self._labels(), own.index), own], axis=1)
        frame = beside(own, self.table)
        return (
            frame[self._known].reset_index(drop=True)
            if self._raster
            else frame.set_axis(self._index)
        )
