"""How pairs of rows are grouped by distance, direction and time, and their semivariances."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from spmcmc._kernels.variogram.pairs import Bins, pair_sums
from spmcmc.data.model_data import ModelData
from spmcmc.data.sites import EARTH_RADIUS_KM, on_globe
from spmcmc.runtime.checks import Array, Indices, finite_array, flag, is_number, whole_number
from spmcmc.runtime.threads import in_threads

BINS, LAGS, MOST_BINS, MOST_CURVES = 15, 4, 1000, 18
PAIRS_PER_TASK = 10_000_000


class Pairing:
    """Of some of a model's observed `rows`."""

    def __init__(
        self, data: ModelData, rows: Indices, bins: Any, directions: Any, robust: Any, lags: Any
    ):
        system, table = data.system, data.rows.iloc[rows]
        if not system.names:
            raise ValueError("A variogram needs coordinates. Give the model coords, or polygons.")
        points, self._radius = system.coordinates(table), EARTH_RADIUS_KM * system.lonlat
        points = on_globe(points) if system.lonlat else points
        self._order = np.argsort(points[:, 0], kind="stable")
        self._points, self._robust = (
            np.ascontiguousarray(points[self._order].T),
            flag(robust, "robust"),
        )
        cutoff = float(np.linalg.norm(np.ptp(points, axis=0))) / 3
        edges = _edges(BINS if bins is None else bins, cutoff, "bins")
        if system.lonlat:  # a chord for each arc, and beyond the antipodes anything longer
            beyond = (edges - math.pi * self._radius).clip(0)
            edges = 2 * self._radius * np.sin((edges - beyond) / (2 * self._radius)) + beyond
        self._bins, self._angles = Bins(edges), _angles(directions, len(system.names))
        self._times, self._lags, self._lag_labels = np.empty(0), None, np.zeros(1)
        if data.clock:
            self._times = data.clock.times(table)[self._order]
            self._lags, self._lag_labels = _lags(lags, self._times)
        elif lags is not None:
            raise ValueError("lags needs time=, the name of a column of dates or numbers.")

    def table(self, values: Array) -> pd.DataFrame:
        """A row for each group that has any pairs."""
        sums = self._sums(values)
        lag, way, _ = used = np.nonzero(sums[..., 0])
        if not len(lag):
            raise ValueError("No pair of sites lies within bins. Are they in the data's units?")
        pairs, distances, terms = sums[used].T
        semivariance = terms / pairs / 2
        if self._robust:  # Cressie and Hawkins (1980)
            semivariance = (terms / pairs) ** 4 / (0.457 + 0.494 / pairs + 0.045 / pairs**2) / 2
        columns = {"distance": distances / pairs, "semivariance": semivariance}
        columns["pairs"] = pairs.astype(np.int64)
        columns |= {"direction": self._angles[way]} if len(self._angles) else {}
        columns |= {"lag": self._lag_labels[lag]} if self._lags else {}
        return pd.DataFrame(columns)

    def _sums(self, values: Array) -> Array:
        ordered, turns = np.ascontiguousarray(values[self._order]), np.radians(self._angles)
        # The sectors share the half turn out, and the nudge keeps a grid's pairs off their edges.
        half_width = math.pi / 2 / len(turns) if len(turns) > 1 else math.pi / 8
        ways = np.column_stack([np.cos(turns + 1e-7), np.sin(turns + 1e-7)]), math.cos(half_width)
        tasks = math.ceil(len(values) ** 2 / 2 / PAIRS_PER_TASK)

        def part(first: int) -> Array:
            own = first, tasks, self._robust, self._radius, self._times, self._lags, *ways
            return pair_sums(self._points, ordered, self._bins, *own)

        return part(0) if tasks == 1 else np.sum(in_threads(part, range(tasks)), axis=0)


def sampled_rows(count: int, most: int) -> Indices:
    """The same ones every time."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def detrended(design: Array, values: Array) -> Array:
    """Least-squares residuals, along the last axis."""
    if not design.shape[1]:
        return values
    norms = np.linalg.norm(design, axis=0)
    axes, sizes, _ = np.linalg.svd(design / np.where(norms > 0, norms, 1), full_matrices=False)
    axes = axes[:, sizes > 1e-12 * sizes[0]]
    return np.asarray(values - values @ axes @ axes.T)


def _edges(given: Any, cutoff: float, name: str) -> Array:
    if np.ndim(given) == 0:
        if whole_number(given, name) > MOST_BINS:
            raise ValueError(f"{name} is a count of at most {MOST_BINS:,}, or a list of edges.")
        return np.linspace(0, cutoff, int(given) + 1)
    edges = finite_array(given, name)
    if edges.ndim > 1 or not 2 <= len(edges) <= MOST_BINS + 1 or np.diff(edges).min() <= 0:
        raise ValueError(f"{name} must be a count, or from 2 to {MOST_BINS:,} edges that rise.")
    if edges[0] < 0:
        raise ValueError(f"The edges of {name} cannot be negative.")
    return edges


def _angles(directions: Any, axes: int) -> Array:
    if directions is None:
        return np.empty(0)
    if axes < 2:
        raise ValueError("directions needs two coordinates.")
    if is_number(directions):
        count = whole_number(directions, "directions", least=2)
        angles: Array = np.arange(min(count, MOST_CURVES + 1), dtype=float) * 180 / count
    else:
        angles = finite_array(directions, "directions").ravel()
    if not 1 <= len(angles) <= MOST_CURVES:
        raise ValueError(f"directions must be a count or a list, of at most {MOST_CURVES} angles.")
    if np.abs(angles).max() < 3.2 and (angles % 1).any():
        raise ValueError("directions are in degrees, such as [0, 45, 90, 135], and not radians.")
    return angles


def _lags(given: Any, times: Array) -> tuple[Bins, Array]:
    """A count gives the first so many of the data's usual steps, each with the gaps nearest it."""
    if np.ndim(given) > 0:
        edges = _edges(given, 0, "lags")
        labels = (edges[:-1] + edges[1:]) / 2
    else:
        count, moments = whole_number(LAGS if given is None else given, "lags"), np.unique(times)
        step = np.median(np.diff(moments)) if len(moments) > 1 else 1.0
        if len(times) < 3 * len(moments):  # rows come one at a time, so few pairs share a step
            step = max(step, np.ptp(moments) / 20)
        labels = np.asarray(step * np.arange(min(count, MOST_CURVES + 1)))
        edges = np.append(0, labels + step / 2)
    if len(labels) > MOST_CURVES:
        raise ValueError(f"lags may give at most {MOST_CURVES} curves.")
    return Bins(edges), labels
