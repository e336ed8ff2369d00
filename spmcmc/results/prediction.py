"""Predictive distributions, summarised row by row."""

from __future__ import annotations

import functools
import html
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmcmc.data.model_data import ModelData
from spmcmc.data.sites import Places
from spmcmc.data.tables import as_numbers
from spmcmc.results import scores
from spmcmc.results.predictor import Mixture, Moments
from spmcmc.runtime.blas import SerialMethods
from spmcmc.runtime.checks import Array, Mask, fraction, number, one_of, rows, suggests_keywords
from spmcmc.runtime.markup import without_math

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VALUES_PER_ROW = 2000
HIGHEST_LEVEL = 0.9999
# For CRPS, each row keeps the means of this many equally likely slices of its distribution.
SLICES = 40
_ROWS_PER_PASS = 50_000


@dataclass(frozen=True)
class Summary:
    columns: dict[str, Array]
    slices: NDArray[np.float32]  # in standard deviations from the mean
    level: float
    exceeds: float | None


class Report:
    """What to say about each predictive distribution."""

    def __init__(self, level: float, inverse: Callable[[Array], Array] | None, exceeds: Any):
        self.level = number(fraction(level, "level"), "level", 0, HIGHEST_LEVEL)
        self.exceeds = None if exceeds is None else number(exceeds, "exceeds")
        if inverse is not None and not callable(inverse):
            raise TypeError(f"inverse must be a function such as np.exp, not {inverse!r}.")
        self.inverse = inverse
        # At least 25 values lie beyond each end of the interval.
        self.values_per_row = max(VALUES_PER_ROW, round(50 / (1 - self.level)))

    def transformed(self, values: Array) -> Array:
        if self.inverse is None:
            return values
        with np.errstate(all="ignore"):
            result = np.asarray(self.inverse(values), dtype=np.float64)
        if result.shape != values.shape or not np.isfinite(result).all():
            raise ValueError(
                "inverse must give one finite number for each value in an array. It was given "
                f"values from {values.min():.4g} to {values.max():.4g}; is it the inverse of the "
                "transformation in the formula?"
            )
        return result

    def of_mixtures(self, mixtures: Iterable[Mixture]) -> Summary:
        parts = []
        for mixture in mixtures:
            normals = _stratified_normals(len(mixture.mean), self.values_per_row)
            size = max(200_000 // normals.size, 1)
            chunk = []
            for start in range(0, mixture.mean.shape[1], size):
                values, exact = mixture.values(slice(start, start + size), normals)
                moments = None if self.inverse else exact
                chunk.append(self.of_values(self.transformed(values), moments, mixture.is_whole))
            parts.append(_joined(chunk))
        return _joined(parts)

    def of_values(
        self, values: Array, moments: Moments | None = None, is_whole: bool = False
    ) -> Summary:
        """From each row's equally likely values, whose number is a multiple of SLICES."""
        values = np.sort(values, axis=1)
        mean, sd = moments or (values.mean(axis=1), values.std(axis=1))
        columns = {"mean": mean, "sd": sd}
        for name, share in (("lower", (1 - self.level) / 2), ("upper", (1 + self.level) / 2)):
            below, part = divmod(share * values.shape[1] - 0.5, 1)
            part = float(name == "upper") if is_whole else part  # nothing lies between two counts
            columns[name] = (1 - part) * values[:, int(below)] + part * values[:, int(below) + 1]
        if self.exceeds is not None:
            columns["probability"] = (values > self.exceeds).mean(axis=1)
        slices = values.reshape(len(values), SLICES, -1).mean(axis=2) - mean[:, None]
        slices /= np.where(sd > 0, sd, 1)[:, None]
        return Summary(columns, slices.astype(np.float32), self.level, self.exceeds)

    def repeats(self, draws: int) -> int:
        return _repeats(draws, self.values_per_row)


def _repeats(draws: int, wanted: int) -> int:
    """How many values to take for each draw, so that there are enough and they fill the slices."""
    multiple = SLICES // math.gcd(draws, SLICES)
    return math.ceil(wanted / draws / multiple) * multiple


@functools.lru_cache(maxsize=4)
def _stratified_normals(draws: int, wanted: int) -> Array:
    """Evenly spaced normal quantiles, dealt out so that every draw gets one from each stratum.

    All rows use the same ones: a prediction has no seed, and does not depend on its neighbours.
    """
    from scipy.special import ndtri

    count = _repeats(draws, wanted) * draws
    strata = ndtri((np.arange(count) + 0.5) / count).reshape(-1, draws)
    return np.asarray(np.random.default_rng(0).permuted(strata, axis=1))


def _joined(parts: list[Summary]) -> Summary:
    columns = {name: np.concatenate([p.columns[name] for p in parts]) for name in parts[0].columns}
    return replace(parts[0], columns=columns, slices=np.concatenate([p.slices for p in parts]))


def with_gaps(values: Array, known: Mask) -> Array:
    """Spread along the last axis, with NaN for the rows that are not `known`."""
    if known.all():
        return values
    result = np.full((*values.shape[:-1], len(known)), np.nan)
    result[..., known] = values
    return result


def at_sites(
    data: ModelData, table: pd.DataFrame, known: Mask, summary: Summary, title: str
) -> Prediction:
    return Prediction(summary, table.index, title, data.places(table[known]), known)


class Prediction(SerialMethods):
    """Predictive distributions, summarised row by row. `Fit.predict` makes one.

    Attributes
    ----------
    table
        A DataFrame with each row's `mean` and `sd`, its interval from `lower` to `upper`, and the
        `probability` that `exceeds` asked for, if any.
    level
        The probability within each interval.
    """

    def __init__(
        self,
        summary: Summary,
        index: pd.Index,
        title: str,
        places: Places | None,
        known: Mask | None = None,
    ):
        # The summary and the places are of the known rows alone.
        self._known = np.ones(len(index), dtype=bool) if known is None else known
        columns = {name: with_gaps(own, self._known) for name, own in summary.columns.items()}
        self.table = pd.DataFrame(columns, index=index, copy=True)
        self.level = summary.level
        self._summary, self._index, self._title, self._places = summary, index, title, places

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
        """
        from spmcmc.plots import maps
        from spmcmc.plots.style import drawn
        from spmcmc.plots.times import choose, draw_in_time

        chosen = [] if columns is None else np.ravel(columns).tolist()
        layers = [one_of(name, self._summary.columns, "column") for name in chosen]
        table, places = self.table[self._known], self._places
        details = table, places, self._title, self.level, self._summary.exceeds, layers
        if places and places.timing:
            return drawn(
                figure, draw_in_time, *details, choose(places, places.timing, times, sites)
            )
        if times is not None or sites is not None:
            raise ValueError(
                "times and sites need a model with time=, and a prediction without by=."
            )
        return drawn(figure, maps.draw_prediction, *details)

    def _heading(self) -> str:
        return f"Prediction of {self._title}, with {100 * self.level:g}% intervals"

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.table!r}"

    def _repr_html_(self) -> str:
        heading = html.escape(self._heading())
        return without_math(f"<p>{heading}</p>{self.table.to_html(max_rows=10)}")
