"""A correlation function three ways."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spmcmc.lessons.field import CONTOUR_LEVELS, FieldLesson
from spmcmc.lessons.scene import LONGEST_RANGE
from spmcmc.plots.style import CHAIN_COLOURS, GREY, INK, YELLOW, unit_square

_CURVES = {"along ψ": (YELLOW, "-"), "untapered": (GREY, "--")}


def set_up_field_lesson(figure: Figure, axes: Mapping[str, Axes]) -> None:
    axes["curve"].set(xlim=(0, LONGEST_RANGE), ylim=(-0.02, 1.03), title="Correlation")
    axes["curve"].set(xticks=[0, 0.5, 1], yticks=np.linspace(0, 1, 6))
    axes["curve"].set_xlabel("Distance (dotted: correlation 0.05)")
    axes["curve"].axhline(0.05, color=GREY, linewidth=1, linestyle=":")
    unit_square(axes["contours"], "Correlation with the centre")
    axes["contours"].set_xlabel(f"Contours: {', '.join(map(str, CONTOUR_LEVELS))}")
    unit_square(axes["field"], "One field, and the sites")
    axes["field"].set_xlabel("Dark −3, light +3")


def draw_field_lesson(axes: Mapping[str, Axes], lesson: FieldLesson) -> None:
    curve = axes["curve"]
    for i, (name, values) in enumerate(lesson.curves.items()):
        colour, dashes = _CURVES.get(name, (CHAIN_COLOURS[0], "-"))
        curve.plot(lesson.distances, values, color=colour, linestyle=dashes, linewidth=3)
        if len(lesson.curves) > 1:
            curve.text(1.38, 0.95 - 0.09 * i, name, color=colour, ha="right", weight="bold")

    # Filled bands and a mesh of cells are several times quicker to draw than images.
    across = np.linspace(0, 1, len(lesson.surface))
    bands = [0, *CONTOUR_LEVELS, 1]
    shades = colormaps["Purples"](np.linspace(0, 0.9, len(bands) - 1))
    axes["contours"].contourf(
        across, across, lesson.surface, bands, colors=shades, antialiased=True
    )
    edges = np.linspace(0, 1, len(lesson.field) + 1)
    axes["field"].pcolormesh(edges, edges, lesson.field, cmap="viridis", vmin=-3, vmax=3)
    axes["field"].plot(*lesson.sites.T, "o", color="white", markeredgecolor=INK, markersize=5)
