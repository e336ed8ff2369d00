"""Four maps of a contrast, above the decomposition at one pixel."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spmcmc.lessons.climate import ClimateLesson, climate_fit, on_grid
from spmcmc.plots.anova import describe_site, draw_terms, set_up_terms
from spmcmc.plots.style import GREY, INK, TICK_SIZE

LARGEST_EFFECT = 2.6
BOXES = {
    **{f"map {k}": (14.0 + 290 * k, 296.0, 262.0, 168.0) for k in range(4)},
    **{f"bar {k}": (34.0 + 290 * k, 278.0, 222.0, 11.0) for k in range(4)},
    **{f"term {k}": (70.0 + 370 * k, 30.0, 325.0, 160.0) for k in range(3)},
}


def set_up_climate_lesson(figure: Figure, axes: Mapping[str, Axes]) -> None:
    model = climate_fit().model
    lon, lat, land = on_grid(model._site_table["land"].astype(float))
    for k in range(4):
        coast = axes[f"map {k}"].contour(lon, lat, land, [0.5], colors=GREY, linewidths=0.9)
        coast.set(gid="overlay", zorder=2)
        axes[f"map {k}"].set(xlim=lon[[0, -1]], ylim=lat[[0, -1]])
        axes[f"bar {k}"].set(xlim=(0, 1), ylim=(0, 1))
        for own in (axes[f"map {k}"], axes[f"bar {k}"]):
            own.set(xticks=[], yticks=[])
            own.spines[:].set_visible(True)
    set_up_terms([axes[f"term {k}"] for k in range(3)], model._factorial, LARGEST_EFFECT)


def draw_climate_lesson(axes: Mapping[str, Axes], lesson: ClimateLesson) -> None:
    table, top = lesson.prediction.table, np.ceil(10 * lesson.raw.abs().max()) / 10
    scale = ("YlOrRd", 0, top) if lesson.raw.min() >= 0 else ("RdBu_r", -top, top)
    layers: list[tuple[Any, ...]] = [
        ("Raw, °C", lesson.raw, *scale),
        ("Posterior mean, °C", table["mean"], *scale),
        ("Posterior sd, °C", table["sd"], "magma", 0, np.ceil(100 * table["sd"].max()) / 100),
        (f"Probability above {lesson.threshold:g} °C", table["probability"], "cividis", 0, 1),
    ]
    shades = np.linspace(0, 1, 65)
    for k, (heading, values, colours, low, high) in enumerate(layers):
        own, bar = axes[f"map {k}"], axes[f"bar {k}"]
        own.pcolormesh(*on_grid(values), cmap=colours, vmin=low, vmax=high)
        site = lesson.pixel.attrs["site"].values()
        own.plot(*site, "o", color="white", mec=INK, mew=2, ms=9, clip_on=False, zorder=3)
        own.text(0.5, 1.05, heading, ha="center", size=14, transform=own.transAxes)
        bar.pcolormesh(shades, [0, 1], [shades[1:]], cmap=colours)
        for place in (0, 0.5, 1):
            text = f"{low + place * (high - low):.3g}".replace("-", "−")
            bar.text(place, -0.5, text, ha="center", va="top", size=TICK_SIZE)
    panels = [axes[f"term {k}"] for k in range(3)]
    draw_terms(panels, lesson.pixel, climate_fit().model._factorial)
    middle = panels[1]
    middle.text(
        0.43, 1.23, describe_site(lesson.pixel), ha="center", size=14, transform=middle.transAxes
    )
