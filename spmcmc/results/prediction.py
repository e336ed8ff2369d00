"""Predictive distributions, summarised row by row."""

from __future__ import annotations

import html
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spmcmc.data.sites import Places
from spmcmc.data.tables import as_numbers, with_gaps
from spmcmc.data.target_rows import TargetRows
from spmcmc.plots.colours import Legend, Quantity
from spmcmc.results import scores
from spmcmc.results.densities import Densities, HeldOut, measure_of
from spmcmc.results.exporting import Export
from spmcmc.results.summaries import Summary
from spmcmc.runtime.alerts import silenced
from spmcmc.runtime.blas import SerialMethods, serial_blas
from spmcmc.runtime.checks import Array, one_of, rows, suggests_keywords
from spmcmc.runtime.markup import without_math

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_ROWS_PER_PASS = 50_000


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

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.GP("log(price) ~ log(sqft)", homes, ("x", "y"), cov=sp.Exponential(50))
    >>> fit = model.sample(seed=1, progress=False)
    >>> prediction = fit.predict(homes[:3], inverse=np.exp, exceeds=50)
    >>> prediction.table.columns.tolist()
    ['mean', 'sd', 'lower', 'upper', 'probability']
    """

    def __init__(
        self,
        summary: Summary,
        targets: TargetRows,
        quantity: Quantity,
        places: Places | None,
        scoring: HeldOut | Densities | None = None,
    ):
        self._scoring = scoring
        # The summary and the places are of the known rows alone.
        self._known, self._index = targets.known, targets.table.index
        columns = {name: with_gaps(own, self._known) for name, own in summary.columns.items()}
        self.table = pd.DataFrame(columns, index=self._index, copy=True)
        self.level = summary.level
        self.title = quantity.name + f", for {targets.note}" * bool(targets.note)
        self._summary, self._quantity, self._places = summary, quantity, places
        self._targets = targets if targets.raster else replace(targets, table=targets.table.copy())

    def score(self, observed: Any = None) -> pd.Series:
        """A Series of `mae`, `rmse`, `crps`, `interval` (the interval score) and `coverage`.

        Parameters
        ----------
        observed
            A value for each row, on the prediction's own scale. Missing ones are skipped, as are
            rows with no prediction, and a Series is matched by its index. The results of
            `Fit.loo` and `cross_validate` know their own, and skip any that are only limits.
        """
        if isinstance(own := self._scoring, HeldOut) and observed is None:
            observed = np.where(own.is_limit, np.nan, own.observed)
        result = self._by_row(self._observed(observed)).dropna().mean()
        result["rmse"] **= 0.5
        return result

    def log_score(self, observed: Any = None) -> float:
        """The mean of minus the log predictive density, or probability for counts: lower is better.

        `observed` is as in `score`. This predicts again, so it takes as long as `predict` did.
        """
        truth = held_out_of(self, observed)
        return float(-np.nanmean(truth.log_density))

    def _observed(self, observed: Any) -> Array:
        """With NaN for the rows that have no prediction too."""
        if observed is None:
            raise TypeError(
                "Give observed, the values in the predicted rows. Only the results of fit.loo() "
                "and model.cross_validate() know their own."
            )
        truth = np.where(self._known, self._aligned(observed), np.nan)
        if np.isnan(truth).all() or np.isinf(truth).any():
            raise ValueError("observed must be finite or missing, and not missing in every row.")
        return truth

    def _by_row(self, truth: Array) -> pd.DataFrame:
        """Each score, with the error squared for `rmse`, and NaN where there is no truth."""
        rows, place = np.flatnonzero(~np.isnan(truth)), self._known.cumsum() - 1
        result = np.full((5, len(truth)), np.nan)
        for own in np.split(rows, range(_ROWS_PER_PASS, len(rows), _ROWS_PER_PASS)):
            y, summary = truth[own], self._summary[place[own]]
            mean, sd, lower, upper = list(summary.columns.values())[:4]
            result[:, own] = (
                np.abs(y - mean),
                (y - mean) ** 2,
                scores.crps(sd[:, None] * summary.slices, y - mean),
                scores.interval_score(lower, upper, y, self.level),
                (lower <= y) & (y <= upper),
            )
        return pd.DataFrame(result.T, columns=["mae", "rmse", "crps", "interval", "coverage"])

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
        is_one_map = (
            self._targets.raster and places and places.timing and not np.ptp(places.timing.times)
        )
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
        return self._export().to_xarray()

    def to_geopandas(self) -> Any:
        """A GeoDataFrame of the rows that were predicted, with the columns of `table` added.

        Each keeps its own geometry, or else is a point. A grid gives its cells' centres.
        """
        return self._export().to_geopandas()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file of the kind that the path ends with, in place of any that is there.

        ``.tif`` is a GeoTIFF whose bands are the columns of `table`, with the mean first, and
        ``.nc`` is `to_xarray` as NetCDF. ``.gpkg`` and ``.geojson`` hold `to_geopandas`, and
        ``.csv`` the same with no geometry.
        """
        self._export().save(path)

    def _export(self) -> Export:
        return Export(self.table, self._targets, self._places, self.title, self.level)

    def _heading(self) -> str:
        text = f"Prediction of {self.title}, with {100 * self.level:g}% intervals"
        if isinstance(self._scoring, HeldOut):
            text += f", from {self._scoring.design}"
            if count := int(np.count_nonzero(~self._known)):
                text += f"; {count:,} row{'s' * (count > 1)} could not be held out"
        return text

    def __getstate__(self) -> dict[str, Any]:
        is_live = isinstance(self._scoring, Densities)  # it holds the fit, and perhaps a lambda
        return vars(self) | ({"_scoring": None} if is_live else {})

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.table!r}"

    def _repr_html_(self) -> str:
        heading = html.escape(self._heading())
        return without_math(f"<p>{heading}</p>{self.table.to_html(max_rows=10)}")


def summary_of(prediction: Prediction) -> Summary:
    return prediction._summary


def log_densities(prediction: Prediction, truth: Array, sides: Array | None = None) -> Array:
    """NaN where there is no truth."""
    if not isinstance(own := prediction._scoring, Densities):
        raise ValueError(
            "A log score needs a prediction straight from fit.predict, with no by=, and not one "
            "that was pickled. Use score(), or predict again."
        )
    result, known = np.full(len(truth), np.nan), ~np.isnan(truth)
    with serial_blas(), silenced(UserWarning):  # they were given the first time
        result[known] = own(
            prediction._targets.table[known], truth[known], None if sides is None else sides[known]
        )
    return result


def held_out_of(prediction: Prediction, observed: Any) -> HeldOut:
    if isinstance(own := prediction._scoring, HeldOut):
        given = own.observed if observed is None else prediction._observed(observed)
        if not np.isclose(given, own.observed)[~np.isnan(given)].all():
            raise ValueError("This prediction is of the model's own values. Leave out observed.")
        return replace(own, log_density=np.where(np.isnan(given), np.nan, own.log_density))
    truth = prediction._observed(observed)
    logs = log_densities(prediction, truth)
    assert own
    values = prediction._aligned(observed)
    return HeldOut(
        values,
        np.zeros(len(logs), bool),
        logs,
        np.arange(len(logs)),
        measure_of(own.predictor, values),
        "new rows",
    )


def row_scores(prediction: Prediction, truth: HeldOut) -> pd.DataFrame:
    exact = np.where(prediction._known & ~truth.is_limit, truth.observed, np.nan)
    return prediction._by_row(exact).assign(log_score=-truth.log_density)
