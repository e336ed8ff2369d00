"""Four maps of a contrast, above the decomposition at one pixel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spmcmc.lessons.climate import ClimateLesson, climate_fit, grid_axes, on_grid
from spmcmc.lessons.pictures.marks import add_cells, add_path, add_text
from spmcmc.models.anova.fit import layout_of
from spmcmc.plots.anova import describe_site, draw_terms, set_up_terms
from spmcmc.plots.style import GREY, INK, TICK_SIZE
from spmcmc.runtime.checks import Array

LARGEST_EFFECT = 2.6
BOXES = {
    **{f"map {k}": (14.0 + 290 * k, 296.0, 262.0, 168.0) for k in range(4)},
    **{f"bar {k}": (34.0 + 290 * k, 278.0, 222.0, 11.0) for k in range(4)},
    **{f"term {k}": (70.0 + 370 * k, 30.0, 325.0, 160.0) for k in range(3)},
}


def set_up_climate_lesson(figure: Figure, axes: Mapping[str, Axes]) -> None:
    layout = layout_of(climate_fit())
    (lon, lat), land = grid_axes(), on_grid(layout.site_table["land"])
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
    _draw_bar(axes["bar 3"], "cividis", [0, 0.5, 1])
    set_up_terms([axes[f"term {k}"] for k in range(3)], layout.design, LARGEST_EFFECT)


def draw_contrast(axes: Mapping[str, Axes], lesson: ClimateLesson) -> None:
    """The maps that neither the threshold nor the pixel changes."""
    raw = lesson.raw.to_numpy()
    top = np.ceil(10 * np.abs(raw).max()) / 10
    scale = ("YlOrRd", 0, top) if raw.min() >= 0 else ("RdBu_r", -top, top)
    layers: list[tuple[Any, ...]] = [
        (raw, *scale),
        (lesson.mean, *scale),
        (lesson.sd, "magma", 0, np.ceil(100 * lesson.sd.max()) / 100),
    ]
    for k, (values, colours, low, high) in enumerate(layers):
        _draw_map(axes[f"map {k}"], (values - low) / (high - low), colours)
        _draw_bar(axes[f"bar {k}"], colours, [low, high])


def draw_climate_lesson(axes: Mapping[str, Axes], lesson: ClimateLesson) -> None:
    _heading(axes["map 3"], f"Probability above {lesson.threshold:g} °C")
    _draw_map(axes["map 3"], lesson.probability, "cividis")
    pixel = list(lesson.pixel.attrs["site"].values())
    for own in (axes[f"map {k}"] for k in range(4)):
        add_path(own, pixel, "white", marker="o", mec=INK, mew=2, ms=9, clip_on=False, zorder=3)
    panels = [axes[f"term {k}"] for k in range(3)]
    draw_terms(panels, lesson.pixel, layout_of(climate_fit()).design)
    place = {"ha": "center", "transform": panels[1].transAxes}
    add_text(panels[1], 0.43, 1.23, describe_site(lesson.pixel), size=14, **place)


def _heading(axes: Axes, text: str) -> None:
    add_text(axes, 0.5, 1.05, text, ha="center", size=14, transform=axes.transAxes)


def _draw_map(axes: Axes, shares: Array, colours: str) -> None:
    across, up = map(_edges, grid_axes())
    add_cells(axes, across, up, shares, colours)


def _edges(centres: Array) -> Array:
    half = (centres[1] - centres[0]) / 2
    return np.append(centres - half, centres[-1] + half)


def _draw_bar(axes: Axes, colours: str, ticks: list[float]) -> None:
    add_cells(axes, np.linspace(0, 1, 65), np.array([0, 1]), np.linspace(0, 1, 64), colours)
    for place, tick in zip(np.linspace(0, 1, len(ticks)), ticks, strict=True):
        add_text(axes, place, -1.7, f"{tick:.3g}".replace("-", "−"), ha="center", size=TICK_SIZE)
