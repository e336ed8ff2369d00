"""Kriging on a line or a map, beside its variogram."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import CircleCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spmcmc.lessons.kriging import DISTANCES, GRID_SIDES, HIGHEST, KrigingLesson, grid
from spmcmc.lessons.pictures.marks import add_band, add_cells, add_path, add_text
from spmcmc.plots.style import BLUE, GREY, INK, ORANGE, SKY, YELLOW, add_line, unit_square
from spmcmc.runtime.checks import Array

HEIGHT = 420
TOP_OF_VARIOGRAM, TOP_OF_SD, TOP_OF_MAP = 2.5, 1.5, 2.5
BOXES = {
    "line": {
        "data": (64, 140, 700, 250),
        "weights": (64, 46, 700, 78),
        "variogram": (840, 56, 300, 334),
    },
    "map": {
        **{name: (12 + 272 * k, 110, 258, 258) for k, name in enumerate(("data", "sd", "draw"))},
        "height bar": (22, 84, 238, 12),
        "sd bar": (294, 84, 238, 12),
        "variogram": (880, 56, 260, 334),
    },
}
_STAR: dict[str, Any] = {"marker": "*", "ms": 22, "mec": INK, "zorder": 5, "clip_on": False}


def set_up_line(figure: Figure, axes: Mapping[str, Axes]) -> None:
    data, weights = axes["data"], axes["weights"]
    data.set(xlim=(0, 1), ylim=(-HIGHEST, HIGHEST), yticks=[-2, 0, 2], xticks=[], ylabel="Height")
    data.set_title("Kriging's mean and 95% band, and curves that could be")
    weights.set(xlim=(0, 1), ylim=(-0.4, 1.1), yticks=[0, 1], xticks=[0, 1], ylabel="Weight")
    weights.set_xlabel("Place along the line", labelpad=-8)
    weights.axhline(0, color=GREY, linewidth=0.8)
    _set_up_variogram(axes["variogram"])


def set_up_map(figure: Figure, axes: Mapping[str, Axes]) -> None:
    for name, title in (
        ("data", "Kriging's mean"),
        ("sd", "Its sd, and the weights"),
        ("draw", ""),
    ):
        unit_square(axes[name], title)
        axes[name].set(xticks=[], yticks=[])
    scales = (
        ("height bar", Normalize(-TOP_OF_MAP, TOP_OF_MAP), "viridis", "Height"),
        ("sd bar", Normalize(0, TOP_OF_SD), "magma", "Standard deviation"),
    )
    for name, norm, colours, label in scales:
        figure.colorbar(ScalarMappable(norm, colours), axes[name], location="bottom", label=label)
    keys = [Line2D([], [], color=c, marker="o", ms=12, mec=INK, lw=0) for c in (SKY, "white")]
    names = ["Positive weight", "Negative weight"]
    figure.legend(keys, names, loc="lower left", bbox_to_anchor=(0.48, 0.08))
    _set_up_variogram(axes["variogram"])


def _set_up_variogram(axes: Axes) -> None:
    axes.set(xlim=(0, DISTANCES[-1]), ylim=(0, TOP_OF_VARIOGRAM), xticks=[0, 0.4, 0.8])
    axes.set(yticks=[0, 1, 2], title="Variogram", xlabel="Distance", ylabel="Semivariance")


def draw_line(axes: Mapping[str, Axes], lesson: KrigingLesson) -> None:
    own, x, reach = axes["data"], grid(1)[:, 0], 1.96 * lesson.sd
    add_band(own, x, lesson.mean - reach, lesson.mean + reach, SKY, 0.35)
    for draw in lesson.draws:
        add_line(own, x, draw, GREY, 0.9)
    add_line(own, x, lesson.mean, BLUE, 3)
    if lesson.answer:
        for values, width in zip(lesson.answer.surface, (2.5, 1.2, 1.2), strict=True):
            add_line(own, x, values, ORANGE, width, linestyle="--")
    sites, z = lesson.rows.T
    size = 11 if len(z) < 30 else 7
    add_line(own, sites, z, INK, 0, marker="o", ms=size, mec="white", clip_on=False, zorder=4)
    add_line(own, lesson.target, [np.clip(lesson.at_target[0], -HIGHEST, HIGHEST)], YELLOW, **_STAR)
    stems = np.outer(lesson.weights, [0, 1, np.nan]).ravel()
    add_line(axes["weights"], sites.repeat(3), stems, BLUE, size / 2, solid_capstyle="butt")
    add_line(axes["weights"], lesson.target, [0], YELLOW, **_STAR)
    _draw_variogram(axes["variogram"], lesson)


def draw_map(axes: Mapping[str, Axes], lesson: KrigingLesson) -> None:
    edges, sites = np.linspace(0, 1, GRID_SIDES[2] + 1), lesson.rows[:, :2]
    third = lesson.answer.surface[0] if lesson.answer else lesson.draws[0]
    add_cells(axes["data"], edges, edges, _shares(lesson.mean), "viridis")
    add_cells(axes["sd"], edges, edges, lesson.sd / TOP_OF_SD, "magma")
    add_cells(axes["draw"], edges, edges, _shares(third), "viridis")
    title = "The posterior's mean" if lesson.answer else "One surface that could be"
    add_text(axes["draw"], 0.5, 1.032, title, ha="center", size=14)
    heights = colormaps["viridis"](_shares(lesson.rows[:, 2]))
    _add_discs(axes["data"], sites, np.full(len(sites), 55), heights, "white")
    signs = np.where(lesson.weights > 0, SKY, "white")
    _add_discs(axes["sd"], sites, 6 + 700 * np.abs(lesson.weights), signs, INK)
    for name in ("data", "sd"):
        add_path(axes[name], lesson.target, YELLOW, **_STAR)
    _draw_variogram(axes["variogram"], lesson)


def _shares(heights: Array) -> Array:
    return (heights + TOP_OF_MAP) / (2 * TOP_OF_MAP)


def _add_discs(axes: Axes, places: Array, areas: Array, faces: Any, rim: str) -> None:
    if len(places):
        look = {"facecolors": faces, "edgecolors": rim, "linewidths": 0.8, "zorder": 3}
        discs = CircleCollection(areas, offsets=places, offset_transform=axes.transData, **look)
        axes.add_collection(discs, autolim=False)


def _draw_variogram(axes: Axes, lesson: KrigingLesson) -> None:
    if lesson.answer:
        middle, lower, upper = lesson.answer.variogram
        add_band(axes, DISTANCES, lower, upper, ORANGE, 0.15)
        add_line(axes, DISTANCES, middle, ORANGE, 2.5, linestyle="--")
        add_text(axes, 0.78, 0.08, "Dashed: the posterior", color=ORANGE, ha="right")
    add_line(axes, DISTANCES, lesson.variogram, BLUE, 3)
    distances, semivariances, pairs = lesson.binned
    places = np.column_stack([distances, semivariances.clip(0, TOP_OF_VARIOGRAM)])
    _add_discs(axes, places, 12 + 60 * pairs / pairs.max(initial=1), INK, "white")
    handles = np.minimum([(0, lesson.variogram[0]), lesson.knee], [DISTANCES[-1], TOP_OF_VARIOGRAM])
    add_path(axes, handles, BLUE, 0, marker="s", ms=10, mfc="white", mew=2, clip_on=False)
