"""Predictive distributions, summarised row by row."""

from __future__ import annotations

import html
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
from spmcmc.data.tables import as_numbers
from spmcmc.data.target_rows import TargetRows, raster_of
from spmcmc.plots.colours import Legend, Quantity
from spmcmc.results import scores
from spmcmc.results.summaries import Summary
from spmcmc.runtime.blas import SerialMethods
from spmcmc.runtime.checks import Array, Mask, as_path, listed, one_of, rows, suggests_keywords
from spmcmc.runtime.markup import without_math
from spmcmc.storage import maps as files
from spmcmc.storage.writing import beside, write_csv

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

FORMATS = (".tif", ".tiff", ".nc", ".gpkg", ".geojson", ".csv")
_ROWS_PER_PASS = 50_000


def with_gaps(values: Array, known: Mask) -> Array:
    """Spread along the last axis, with NaN for the rows that are not `known`."""
    if known.all():
        return values
    result = np.full((*values.shape[:-1], len(known)), np.nan)
    result[..., known] = values
    return result


class Prediction(SerialMethods):
    """Predictive distributions, summarised row by row. `Fit.predict` and `Fit.map` make one.

    Attributes
    ----------
    table
        A DataFrame with each row's `mean` and `sd`, its interval from `lower` to `upper`, and the
        `probability` that `exceeds` asked for, if any.
    level
        The probability within each interval.
    title
        What was predicted, in words. Plots and files carry it, and you may change it.
    """

    def __init__(
        self, summary: Summary, targets: TargetRows, quantity: Quantity, places: Places | None
    ):
        # The summary and the places are of the known rows alone.
        self._known, self._index = targets.known, targets.table.index
        columns = {name: with_gaps(own, self._known) for name, own in summary.columns.items()}
        self.table = pd.DataFrame(columns, index=self._index, copy=True)
        self.level = summary.level
        self.title = quantity.name + f", for {targets.note}" * bool(targets.note)
        self._summary, self._quantity, self._places = summary, quantity, places
        self._raster = raster = targets.raster
        if raster is not None and raster.crs is None:
            self._raster = replace(raster, crs=targets.crs)
        self._rows = targets.table[[]] if raster else targets.table.assign(**targets.originals)

    def score(self, observed: Any) -> pd.Series:
        """A Series of `mae`, `rmse`, `crps`, `interval` (the interval score) and `coverage`.

        Parameters
        ----------
        observed
            A value for each row, on the prediction's own scale. Missing ones are skipped, as are
            rows with no prediction, and a Series is matched by its index.
        """
        truth = self._aligned(observed)[self._known]
        known = np.flatnonzero(~np.isnan(truth))
        if len(known) == 0 or np.isinf(truth).any():
            raise ValueError("observed must be finite or missing, and not missing in every row.")
        totals = np.zeros(5)
        for chosen in np.split(known, range(_ROWS_PER_PASS, len(known), _ROWS_PER_PASS)):
            y = truth[chosen]
            mean, sd, lower, upper = (v[chosen] for v in list(self._summary.columns.values())[:4])
            measures = (
                np.abs(y - mean),
                (y - mean) ** 2,
                scores.crps(sd[:, None] * self._summary.slices[chosen], y - mean),
                scores.interval_score(lower, upper, y, self.level),
                (lower <= y) & (y <= upper),
            )
            totals += np.sum(measures, axis=1)
        result = pd.Series(totals / len(known), ["mae", "rmse", "crps", "interval", "coverage"])
        result["rmse"] **= 0.5
        return result

    def _aligned(self, observed: Any) -> Array:
        if isinstance(observed, pd.Series) and not observed.index.equals(self._index):
            absent = ~self._index.isin(observed.index)
            if absent.any() or not observed.index.is_unique:
                trouble = f"lacks {rows(self._index, absent)}" if absent.any() else "has duplicates"
                raise ValueError(
                    f"observed's index {trouble}, so it cannot be matched to the prediction. "
                    "To match by position, pass observed.to_numpy()."
                )
            observed = observed.reindex(self._index)
        if np.shape(observed) != (len(self._index),):
            raise ValueError(
                f"observed must be one column of {len(self._index):,} values, one for each "
                f"predicted row, but its shape is {np.shape(observed)}."
            )
        return as_numbers(pd.Series(observed, name="observed"))

    @suggests_keywords
    def plot(
        self,
        figure: Figure | None = None,
        *,
        columns: Any = None,
        times: Any = None,
        sites: Any = None,
        title: str | None = None,
    ) -> Figure:
        """Map the mean, the sd and any probability; or plot intervals, for regions or a transect.

        Parameters
        ----------
        figure
            A matplotlib figure to draw on, in place of a new one.
        columns
            Other columns of `table` to map, such as ``["lower", "upper"]``.
        times
            For a model with `time`: the times to map, such as ``["2024-01-31", "2024-02-29"]``.
        sites
            For a model with `time`: coordinates, such as ``[(5.1, 52.0)]``. Each gives the series
            at the nearest predicted site. With neither, a few maps or series are chosen.
        title
            A heading in place of the prediction's own `title`.
        """
        from spmcmc.plots import maps
        from spmcmc.plots.style import drawn
        from spmcmc.plots.times import choose, draw_in_time

        chosen = [] if columns is None else np.ravel(columns).tolist()
        layers = [one_of(name, self._summary.columns, "column") for name in chosen]
        table, places = self.table[self._known], self._places
        legend = Legend(self._quantity, self.level, self._summary.exceeds)
        details = table, places, self.title if title is None else title, legend, layers
        is_one_map = self._raster and places and places.timing and not np.ptp(places.timing.times)
        if places and places.timing and not (is_one_map and times is None and sites is None):
            return drawn(
                figure, draw_in_time, *details, choose(places, places.timing, times, sites)
            )
        if times is not None or sites is not None:
            raise ValueError(
                "times and sites need a model with time=, and a prediction without by=."
            )
        return drawn(figure, maps.draw_prediction, *details)

    def to_xarray(self) -> xr.Dataset:
        """The columns of `table` as grids, with their reference system and NaN outside the map.

        Rows that form no grid lie along one dimension, `row`.
        """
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
        """A GeoDataFrame of the rows that were predicted, with the columns of `table` added.

        Each keeps its own geometry, or else is a point. A grid gives its cells' centres.
        """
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
        """Write a file of the kind that the path ends with, in place of any that is there.

        ``.tif`` is a GeoTIFF whose bands are the columns of `table`, with the mean first, and
        ``.nc`` is `to_xarray` as NetCDF. ``.gpkg`` and ``.geojson`` hold `to_geopandas`, and
        ``.csv`` the same with no geometry.
        """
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

    def _heading(self) -> str:
        return f"Prediction of {self.title}, with {100 * self.level:g}% intervals"

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.table!r}"

    def _repr_html_(self) -> str:
        heading = html.escape(self._heading())
        return without_math(f"<p>{heading}</p>{self.table.to_html(max_rows=10)}")
