"""Maps of values at sites, and their stand-ins for transects and regions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spmcmc.data.geo.crs import unbroken
from spmcmc.data.sites import Places, distinct_sites, grid_positions
from spmcmc.plots.style import CHAIN_COLOURS, GREY, SKY, TICK_SIZE, literal, suggest_size
from spmcmc.runtime.checks import Array

MOST_REGION_LABELS = 40
_LAYERS: dict[str, tuple[str, dict[str, Any]]] = {
    "mean": ("Mean", {"cmap": "viridis"}),
    "sd": ("Standard deviation", {"cmap": "magma"}),
    "probability": ("Probability of exceeding", {"cmap": "cividis", "vmin": 0, "vmax": 1}),
}


def draw_prediction(
    figure: Figure,
    table: pd.DataFrame,
    places: Places | None,
    title: str,
    level: float,
    exceeds: float | None,
    layers: Sequence[str] = (),
) -> None:
    figure.suptitle(literal(title))
    if places is None or len(places.names) == 1:
        height = 4.5 if places else 2 + 0.25 * min(len(table), MOST_REGION_LABELS)
        suggest_size(figure, 9, height)
        axes = figure.add_subplot(title=f"Mean and {100 * level:g}% interval")
        if places is None:
            draw_intervals(axes, table)
        else:
            draw_transect(axes, table, places)
        return
    layers = layers or usual_layers(table)
    x, y, aspect = _flattened(places)
    shape = 1 if len(places.names) == 3 or not np.ptp(x) else aspect * np.ptp(y) / np.ptp(x)
    suggest_size(figure, 5.4 * len(layers), 1.3 + 4.3 * np.clip(shape, 0.5, 1.1))
    for i, name in enumerate(layers):
        projection = "3d" if len(places.names) == 3 else None
        axes = figure.add_subplot(1, len(layers), i + 1, projection=projection)
        heading, colours = layer(table, name, level, exceeds)
        drawn = draw_map(axes, places, table[name].to_numpy(), **colours)
        figure.colorbar(drawn, cax=bar_beside(axes)).ax.tick_params(labelsize=TICK_SIZE)
        axes.set_title(heading)
        if i and not projection:
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)  # they would run into the last map's colour bar
    # Such as all the cells of an ANOVA, which would otherwise pass for one field.
    if len(table) >= 1.5 * (count := len(distinct_sites(places.coordinates)[0])):
        shown = "averaged" if axes.images else "drawn over each other"
        figure.supxlabel(f"{len(table):,} rows share {count:,} sites, and are {shown} at each")


def usual_layers(table: pd.DataFrame) -> list[str]:
    return [name for name in _LAYERS if name in table]


def layer(
    table: pd.DataFrame, name: str, level: float, exceeds: float | None
) -> tuple[str, dict[str, Any]]:
    """A column's heading and colours. The two ends of an interval share one scale."""
    if name in _LAYERS:
        heading, colours = _LAYERS[name]
        return f"{heading} {exceeds:g}" if name == "probability" else heading, colours
    percent = 50 + 50 * level * (1 if name == "upper" else -1)
    scale = {"vmin": table["lower"].min(), "vmax": table["upper"].max()}
    return f"Percentile {percent:g}", {"cmap": "viridis", **scale}


def bar_beside(axes: Axes) -> Axes:
    """An inset stays as tall as the map, whatever shape that has."""
    return axes.inset_axes((1.15, 0.1, 0.04, 0.8) if axes.name == "3d" else (1.03, 0, 0.045, 1))


def draw_map(axes: Axes, places: Places, values: Array, **colours: Any) -> Any:
    """An image if the sites fill much of a regular grid, and dots otherwise."""
    axes.set(**dict(zip(("xlabel", "ylabel", "zlabel"), map(literal, places.names), strict=False)))
    axes.locator_params(nbins=4)
    size = float(np.clip(60_000 / len(values), 1, 45))
    if len(places.names) == 3:
        dots: dict[str, Any] = {"c": values, "s": size, "depthshade": False, **colours}
        return axes.scatter(*places.coordinates.T, **dots)
    x, y, aspect = _flattened(places)
    across, up = grid_positions(x), grid_positions(y)
    if across and up and 16 <= across[1] * up[1] <= 4 * len(np.unique(across[0] * up[1] + up[0])):
        cells, size = up[0] * across[1] + across[0], up[1] * across[1]
        with np.errstate(invalid="ignore"):
            image = np.bincount(cells, values, size) / np.bincount(cells, minlength=size)
        extent = (*across[2], *up[2])
        drawn: Any = axes.imshow(image.reshape(up[1], -1), origin="lower", extent=extent, **colours)
    else:
        drawn = axes.scatter(x, y, c=values, s=size, rasterized=size < 10, linewidths=0, **colours)
        if size > 20:  # rims keep pale dots visible, and lie beneath so as not to grey a cluster
            sizes = np.full(len(x), size)  # one size would snap them to pixels, off their dots
            axes.scatter(x, y, s=sizes, color=GREY, linewidths=0.8, zorder=drawn.zorder - 0.1)
    is_strip = not 0.1 * np.ptp(x) < aspect * np.ptp(y) < 10 * np.ptp(x)
    axes.set_aspect("auto" if is_strip else aspect)
    return drawn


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


def _flattened(places: Places) -> tuple[Array, Array, float]:
    """Across and up, and how much longer a unit is up than across."""
    x, y = places.coordinates[:, :2].T
    if not places.lonlat:
        return x, y, 1
    return unbroken(x), y, 1 / max(math.cos(math.radians(y.mean())), 0.1)
