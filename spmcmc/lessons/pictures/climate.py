"""Four maps of a contrast, above the decomposition at one pixel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from spmcmc.lessons.climate import ClimateLesson, climate_fit, on_grid
from spmcmc.models.anova.fit import layout_of
from spmcmc.plots.anova import describe_site, draw_terms, set_up_terms
from spmcmc.plots.style import GREY, INK, TICK_SIZE, add_line
from spmcmc.runtime.checks import Array

LARGEST_EFFECT = 2.6
BOXES = {
    **{f"map {k}": (14.0 + 290 * k, 296.0, 262.0, 168.0) for k in range(4)},
    **{f"bar {k}": (34.0 + 290 * k, 278.0, 222.0, 11.0) for k in range(4)},
    **{f"term {k}": (70.0 + 370 * k, 30.0, 325.0, 160.0) for k in range(3)},
}


def set_up_climate_lesson(figure: Figure, axes: Mapping[str, Axes]) -> None:
    layout = layout_of(climate_fit())
    lon, lat, land = on_grid(layout.site_table["land"].astype(float))
    for k in range(4):
        coast = axes[f"map {k}"].contour(lon, lat, land, [0.5], colors=GREY, linewidths=0.9)
        coast.set(gid="overlay", zorder=2)
        axes[f"map {k}"].set(xlim=lon[[0, -1]], ylim=lat[[0, -1]])
        axes[f"bar {k}"].set(xlim=(0, 1), ylim=(0, 1))
        for own in (axes[f"map {k}"], axes[f"bar {k}"]):
            own.set(xticks=[], yticks=[])
            own.spines[:].set_visible(True)
    for k, heading in enumerate(("Raw, °C", "Posterior mean, °C", "Posterior sd, °C")):
        _heading(axes[f"map {k}"], heading)
    set_up_terms([axes[f"term {k}"] for k in range(3)], layout.design, LARGEST_EFFECT)


def draw_climate_lesson(axes: Mapping[str, Axes], lesson: ClimateLesson) -> None:
    table, top = lesson.prediction.table, np.ceil(10 * lesson.raw.abs().max()) / 10
    scale = ("YlOrRd", 0, top) if lesson.raw.min() >= 0 else ("RdBu_r", -top, top)
    layers: list[tuple[Any, ...]] = [
        (lesson.raw, *scale),
        (table["mean"], *scale),
        (table["sd"], "magma", 0, np.ceil(100 * table["sd"].max()) / 100),
        (table["probability"], "cividis", 0, 1),
    ]
    _heading(axes["map 3"], f"Probability above {lesson.threshold:g} °C")
    shades, (x, y) = np.linspace(0, 1, 65), lesson.pixel.attrs["site"].values()
    for k, (values, colours, low, high) in enumerate(layers):
        own, bar = axes[f"map {k}"], axes[f"bar {k}"]
        lon, lat, grid = on_grid(values)
        _add_cells(own, _edges(lon), _edges(lat), (grid - low) / (high - low), colours)
        add_line(own, [x], [y], "white", marker="o", mec=INK, mew=2, ms=9, clip_on=False, zorder=3)
        _add_cells(bar, shades, np.array([0, 1]), np.linspace(0, 1, 64), colours)
        for place in (0, 0.5, 1):
            text = f"{low + place * (high - low):.3g}".replace("-", "−")
            bar.text(place, -0.5, text, ha="center", va="top", size=TICK_SIZE)
    panels = [axes[f"term {k}"] for k in range(3)]
    draw_terms(panels, lesson.pixel, layout_of(climate_fit()).design)
    middle = panels[1]
    middle.text(
        0.43, 1.23, describe_site(lesson.pixel), ha="center", size=14, transform=middle.transAxes
    )


def _heading(axes: Axes, text: str) -> None:
    axes.text(0.5, 1.05, text, ha="center", size=14, transform=axes.transAxes)


def _edges(centres: Array) -> Array:
    half = (centres[1] - centres[0]) / 2
    return np.append(centres - half, centres[-1] + half)


def _add_cells(axes: Axes, x: Array, y: Array, shares: Array, colours: str) -> None:
    """`Axes.pcolormesh` without its checks and masks, which would be a third of a frame's time."""
    corners, faces = np.dstack(np.meshgrid(x, y)), colormaps[colours](shares.ravel())
    mesh = QuadMesh(corners, facecolors=faces, edgecolors="none", antialiased=False, snap=True)
    axes.add_collection(mesh, autolim=False)
