"""Maps of values at sites, and their stand-ins for transects and regions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch

from spmcmc.data.geo.crs import near, unbroken, unit_of
from spmcmc.data.geo.libraries import library
from spmcmc.data.geo.shapes import Shapes, in_one_piece
from spmcmc.data.sites import Places, distinct_sites, grid_positions
from spmcmc.plots.colours import Legend, ratio_ticks, usual_layers
from spmcmc.plots.polygons import paths_of
from spmcmc.plots.style import (
    CHAIN_COLOURS,
    GREY,
    INK,
    SKY,
    TICK_SIZE,
    AutoSizedFigure,
    add_line,
    heading,
    literal,
    suggest_size,
)
from spmcmc.runtime.checks import Array

MOST_REGION_LABELS = 40
WIDE = 0.5  # maps that are less tall than this are stacked


def draw_prediction(
    figure: Figure,
    table: pd.DataFrame,
    places: Places | None,
    title: str,
    legend: Legend,
    layers: Sequence[str] = (),
) -> None:
    figure.suptitle(heading(title))
    if places is None or len(places.names) == 1:
        height = 4.5 if places else 2 + 0.25 * min(len(table), MOST_REGION_LABELS)
        suggest_size(figure, 9, height)
        axes = figure.add_subplot(title=f"Mean and {100 * legend.level:g}% interval")
        if places is None:
            draw_intervals(axes, table)
        else:
            draw_transect(axes, table, places)
        return
    layers = layers or usual_layers(table)
    shape, count = 1 if len(places.names) == 3 else shape_of(places), len(layers)
    if is_stacked := 0.1 < shape < WIDE and isinstance(figure, AutoSizedFigure):
        # With width to spare, or the layout would grow the maps and cut off their labels
        suggest_size(figure, 10, 1.1 + count * (0.5 + 7 * shape))
    else:
        width = 2 + 3.4 * np.clip(1 / max(shape, 0.1), 0.6, 1)
        suggest_size(figure, max(width * count, 6), 1.4 + 4.1 * np.clip(shape, 0.5, 1.2))
    for i, name in enumerate(layers):
        projection = "3d" if len(places.names) == 3 else None
        grid = (count, 1) if is_stacked else (1, count)
        axes = figure.add_subplot(*grid, i + 1, projection=projection)
        drawn = draw_map(axes, places, table[name].to_numpy(), **legend.colours(table, name))
        add_bar(figure, axes, drawn)
        axes.set_title(legend.heading(name))
        if is_stacked and i < count - 1:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
        elif i and not (projection or is_stacked):
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)  # they would run into the last map's colour bar
    # Such as all the cells of an ANOVA, which would otherwise pass for one field.
    if len(table) >= 1.5 * (count := len(distinct_sites(places.coordinates)[0])):
        shown = "averaged" if axes.images else "drawn over each other"
        figure.supxlabel(f"{len(table):,} rows share {count:,} sites, and are {shown} at each")


def add_bar(figure: Figure, axes: Axes, drawn: Any, label: str = "") -> None:
    """An inset stays as tall as the map, whatever shape that has."""
    width = 0.045 * min(axes.get_data_ratio(), 1.5) if axes.get_aspect() != "auto" else 0.045
    box = (1.15, 0.1, 0.04, 0.8) if axes.name == "3d" else (1.03, 0, max(width, 0.02), 1)
    bar = figure.colorbar(drawn, cax=axes.inset_axes(box), label=label)
    bar.ax.tick_params(labelsize=TICK_SIZE)
    if isinstance(drawn.norm, LogNorm):
        ticks = ratio_ticks(drawn.get_clim()[1])
        bar.set_ticks(ticks, labels=[f"{tick:.2g}" if tick < 1 else f"{tick:g}" for tick in ticks])
        bar.minorticks_off()


def draw_map(axes: Axes, places: Places, values: Array, **colours: Any) -> Any:
    """Polygons, an image if the sites fill much of a regular grid, and otherwise dots."""
    unit = unit_of(places.crs)
    labels = [literal(name) + f" ({unit})" * bool(unit) for name in places.names[:2]]
    labels += map(literal, places.names[2:])
    axes.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    axes.locator_params(nbins=4)
    size = float(np.clip(60_000 / len(values), 1, 45))
    if len(places.names) == 3:
        dots: dict[str, Any] = {"c": values, "s": size, "depthshade": False, **colours}
        return axes.scatter(*places.coordinates.T, **dots)
    x, y, aspect = _flattened(places)
    middle = (x.min() + x.max()) / 2 if places.lonlat else None
    if places.shapes is not None:
        drawn: Any = _add_polygons(axes, places.shapes, middle, array=values, **colours)
    elif cells := _cells(places, x, y):
        (across, columns, sides), (up, rows, ends) = cells
        at = up * columns + across
        with np.errstate(invalid="ignore"):
            image = np.bincount(at, values, rows * columns) / np.bincount(at, None, rows * columns)
        drawn = axes.imshow(
            image.reshape(rows, -1), origin="lower", extent=(*sides, *ends), **colours
        )
    else:
        drawn = axes.scatter(x, y, c=values, s=size, rasterized=size < 10, linewidths=0, **colours)
        if size > 20:  # rims keep pale dots visible, and lie beneath so as not to grey a cluster
            sizes = np.full(len(x), size)  # one size would snap them to pixels, off their dots
            axes.scatter(x, y, s=sizes, color=GREY, linewidths=0.8, zorder=drawn.zorder - 0.1)
    if places.borders is not None:
        # The cells of a world map may lie at both of its ends, so each part goes to its own.
        borders = library("shapely").get_parts(places.borders) if places.lonlat else places.borders
        _add_polygons(axes, borders, middle, facecolors="none")
    if places.sites is not None:
        _mark_sites(axes, places.sites, middle)
    is_strip = not 0.1 < shape_of(places) < 10
    axes.set_aspect("auto" if is_strip and places.shapes is None else aspect)
    return drawn


def _cells(places: Places, x: Array, y: Array) -> Any:
    """As `grid_positions` gives them, for each axis."""
    if places.steps is not None:
        found = []
        for values, step in zip((x, y), places.steps, strict=True):
            at = np.round((values - values.min()) / step).astype(np.intp)
            found.append((at, at.max() + 1, (values.min() - step / 2, values.max() + step / 2)))
        return found
    across, up = grid_positions(x), grid_positions(y)
    if across and up and 16 <= across[1] * up[1] <= 4 * len(np.unique(across[0] * up[1] + up[0])):
        return across, up
    return None


def _add_polygons(axes: Axes, shapes: Shapes, middle: float | None, **look: Any) -> Any:
    paths = paths_of(shapes if middle is None else in_one_piece(shapes, middle))
    width = float(np.clip(6 / len(paths) ** 0.5, 0.05, 0.9))
    patches = list(map(PathPatch, paths))
    added = axes.add_collection(PatchCollection(patches, edgecolors=INK, linewidths=width, **look))
    axes.margins(0.02)
    axes.autoscale(True)
    return added


def _mark_sites(axes: Axes, sites: Array, middle: float | None) -> None:
    """White with a dark rim shows on any colour. Those beyond the map do not widen it."""
    x, size = (
        sites[:, 0] if middle is None else near(sites[:, 0], middle),
        np.clip(40 / len(sites) ** 0.5, 1, 4),
    )
    look: dict[str, Any] = {"markersize": size, "markeredgewidth": size / 7, "markeredgecolor": INK}
    add_line(axes, x, sites[:, 1], "white", marker="o", linestyle="", **look)


def draw_transect(axes: Axes, table: pd.DataFrame, places: Places) -> None:
    order = np.argsort(places.coordinates[:, 0], kind="stable")
    x, table = places.coordinates[order, 0], table.iloc[order]
    axes.fill_between(x, table["lower"], table["upper"], color=SKY, alpha=0.4, linewidth=0)
    axes.plot(x, table["mean"], color=CHAIN_COLOURS[0], marker="o" if len(x) < 30 else None)
    axes.set_xlabel(literal(places.names[0]))


def draw_intervals(axes: Axes, table: pd.DataFrame) -> None:
    table, positions = table.sort_values("mean"), np.arange(len(table))
    axes.hlines(positions, table["lower"], table["upper"], color=SKY)
    axes.plot(table["mean"], positions, "o", color=CHAIN_COLOURS[0])
    labelled = positions[:: math.ceil(len(table) / MOST_REGION_LABELS)]
    axes.set_yticks(labelled, [literal(label) for label in table.index[labelled]])
    axes.set_ylabel(literal(table.index.name))


def shape_of(places: Places) -> float:
    """The map's height over its width."""
    x, y, aspect = _flattened(places)
    if places.shapes is not None:
        shapes = in_one_piece(places.shapes, x.mean()) if places.lonlat else places.shapes
        x, y = library("shapely").total_bounds(shapes).reshape(2, 2).T
    return float(aspect * np.ptp(y) / np.ptp(x)) if np.ptp(x) else 10.0


def _flattened(places: Places) -> tuple[Array, Array, float]:
    """Across and up, and how much longer a unit is up than across."""
    x, y = places.coordinates[:, :2].T
    if not places.lonlat:
        return x, y, 1
    return unbroken(x), y, 1 / max(math.cos(math.radians(y.mean())), 0.1)
