"""Predictions in space and time: maps at some times, and series at some sites."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.figure import Figure

from spmcmc.data.sites import Places, distinct_sites
from spmcmc.data.times import Timing
from spmcmc.plots import maps
from spmcmc.plots.colours import Legend, usual_layers
from spmcmc.plots.style import CHAIN_COLOURS, GREY, SKY, heading, literal, suggest_size
from spmcmc.runtime.checks import Mask, finite_array, listed

DEFAULT_MAPS, MOST_MAPS = 4, 8
DEFAULT_SERIES, MOST_SERIES = 4, 12
FEWEST_ON_A_MAP = 3
Chosen = list[tuple[str, Mask]]  # a title for each panel, and its rows


def choose(places: Places, timing: Timing, times: Any, sites: Any) -> tuple[Chosen, Chosen]:
    """With neither given, series if there are only a few sites, and otherwise maps."""
    distinct, site = distinct_sites(places.coordinates)
    moments = np.unique(timing.times)
    if times is None and sites is None:
        if len(distinct) < len(moments) and len(distinct) <= 2.5 * MOST_SERIES:
            sites = distinct[:DEFAULT_SERIES]
        else:
            return _spread_out(timing, moments), []
    at_times, at_sites = [], []
    if times is not None:
        asked = list(times) if pd.api.types.is_list_like(times) else [times]
        _require_count(len(asked), MOST_MAPS, "times")
        wanted = timing.clock.times(
            pd.DataFrame({timing.clock.name: pd.Series(asked, dtype=object)})
        )
        for text, time in zip(asked, wanted, strict=True):
            if not (rows := np.isclose(timing.times, time, 1e-12, 1e-9)).any():
                nearest = _label(timing, moments[np.abs(moments - time).argmin()])
                raise ValueError(f"No row has the time {listed([text])}. The nearest is {nearest}.")
            at_times.append((_label(timing, time), rows))
    if sites is not None:
        is_named = isinstance(sites, pd.DataFrame | pd.Series) and all(
            n in sites for n in places.names
        )
        wanted = finite_array(sites[list(places.names)] if is_named else sites, "sites")
        wanted = wanted.reshape(-1, 1) if len(places.names) == 1 else np.atleast_2d(wanted)
        if wanted.shape[1:] != (len(places.names),):
            raise ValueError(f"sites must be a list of coordinates in the order {places.names}.")
        _require_count(len(wanted), MOST_SERIES, "sites")
        for own in wanted:
            distances = np.linalg.norm(distinct - own, axis=1)
            i = distances.argmin()
            pairs = zip(places.names, distinct[i], strict=True)
            label = ", ".join(f"{name} = {value:.7g}" for name, value in pairs if name)
            if distances[i] > np.linalg.norm(np.ptp(distinct, axis=0)) / 2 > 0:
                raise ValueError(
                    f"No predicted site is near {tuple(own.tolist())}: the nearest has {label}. "
                    f"Give sites in the order and units of {places.names}."
                )
            at_sites.append((label, site == i))
    return at_times, at_sites


def draw_in_time(
    figure: Figure,
    table: pd.DataFrame,
    places: Places,
    title: str,
    legend: Legend,
    layers: Sequence[str],
    chosen: tuple[Chosen, Chosen],
) -> None:
    figure.suptitle(heading(title))
    (at_times, at_sites), is_line = chosen, len(places.names) == 1
    layers = ["mean"] if is_line else layers or usual_layers(table)
    tall = 3.1 if len(places.names) != 2 else np.clip(0.7 + 3 * maps.shape_of(places), 1.6, 3.1)
    heights = [tall] * len(layers) * bool(at_times) + [1.9] * len(at_sites)
    suggest_size(figure, max(3.3 * len(at_times) + 1, 9 * bool(at_sites), 5.5), 1 + sum(heights))
    grid = figure.add_gridspec(len(heights), max(len(at_times), 1), height_ratios=heights)
    for i, name in enumerate(layers if at_times else ()):
        shown = table[np.any([rows for _, rows in at_times], axis=0)]
        colours = legend.colours(shown, name)
        first = None
        for j, (label, rows) in enumerate(at_times):
            projection = "3d" if len(places.names) == 3 else None
            axes = figure.add_subplot(grid[i, j], projection=projection, sharex=first, sharey=first)
            first, own = first or axes, places[rows]
            axes.set_title(literal(label) * (i == 0))
            if is_line:
                maps.draw_transect(axes, table[rows], own)
                continue
            drawn = maps.draw_map(axes, own, table[name].to_numpy()[rows], **colours)
            if not projection:
                axes.set(xlabel=axes.get_xlabel() * (i == len(layers) - 1))
                axes.set(ylabel=axes.get_ylabel() * (j == 0))
                axes.tick_params(labelleft=j == 0, labelbottom=i == len(layers) - 1)
        if not is_line:
            maps.add_bar(figure, axes, drawn, legend.heading(name))
    first = None
    for i, (label, rows) in enumerate(at_sites, len(heights) - len(at_sites)):
        axes = figure.add_subplot(grid[i, :], sharex=first, sharey=first)
        first = first or axes
        axes.set_title(literal(label), loc="left")
        is_last = i == len(heights) - 1
        _draw_series(axes, table[rows], places.timing, rows, legend.level, is_last)


def _draw_series(
    axes: Any, table: pd.DataFrame, timing: Any, rows: Mask, level: float, is_last: bool
) -> None:
    order, clock = np.argsort(timing.times[rows], kind="stable"), timing.clock
    x, table = clock.labels(timing.times[rows][order]), table.iloc[order]
    if len(x) == 1:
        axes.vlines(x, table["lower"], table["upper"], color=SKY)
    axes.fill_between(x, table["lower"], table["upper"], color=SKY, alpha=0.4, linewidth=0)
    axes.plot(x, table["mean"], color=CHAIN_COLOURS[0], linewidth=1.4, marker="o" * (len(x) < 30))
    is_forecast = bool(timing.times[rows].min() <= clock.last < timing.times[rows].max())
    if is_forecast:
        axes.axvline(clock.labels(np.array([clock.last]))[0], color=GREY, linestyle="--", lw=1)
    if clock.kind == "dates":
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axes.tick_params(labelbottom=is_last)
    axes.xaxis.get_offset_text().set_visible(is_last)
    if is_last:
        note = f"mean and {100 * level:g}% interval{'; the data end at the dashes' * is_forecast}"
        axes.set_xlabel(f"{literal(clock.name)} ({note})")


def _spread_out(timing: Timing, moments: np.ndarray) -> Chosen:
    """Evenly spaced times or, where each has too few rows for a map, periods."""
    count = min(DEFAULT_MAPS, len(moments))
    if len(timing.times) >= FEWEST_ON_A_MAP * len(moments):
        picked = moments[np.linspace(0, len(moments) - 1, count).round().astype(int)]
        return [(_label(timing, time), timing.times == time) for time in picked]
    ends = [(period[0], period[-1]) for period in np.array_split(moments, count)]
    return [
        (
            f"{_label(timing, a, 'D')} to {_label(timing, b, 'D')}",
            (a <= timing.times) & (timing.times <= b),
        )
        for a, b in ends
    ]


def _label(timing: Timing, time: float, unit: Any = "auto") -> str:
    (value,) = timing.clock.labels(np.array([time]))
    if timing.clock.kind == "dates":
        return str(np.datetime_as_string(value, unit)).replace("T", " ")
    return f"{timing.clock.name} = {value:.10g}" if unit == "auto" else f"{value:.4g}"


def _require_count(count: int, most: int, name: str) -> None:
    if not 1 <= count <= most:
        raise ValueError(f"{name} must have from 1 to {most} entries, not {count:,}.")
