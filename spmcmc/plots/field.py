"""A correlation function three ways."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from spmcmc.lessons.field import CONTOUR_LEVELS, FieldLesson
from spmcmc.plots.style import CHAIN_COLOURS, GREY, INK, YELLOW, unit_square

_CURVES = {"along ψ": (YELLOW, "-"), "untapered": (GREY, "--")}


def draw_field_lesson(axes: Mapping[str, Axes], lesson: FieldLesson) -> None:
    curve = axes["curve"]
    curve.plot(lesson.distances[[0, -1]], [0.05, 0.05], color=GREY, linewidth=1, linestyle=":")
    for i, (name, values) in enumerate(lesson.curves.items()):
        colour, dashes = _CURVES.get(name, (CHAIN_COLOURS[0], "-"))
        curve.plot(lesson.distances, values, color=colour, linestyle=dashes, linewidth=3)
        if len(lesson.curves) > 1:
            curve.text(1.38, 0.95 - 0.09 * i, f"— {name}", color=colour, ha="right", weight="bold")
    curve.set(xlim=(0, lesson.distances[-1]), ylim=(-0.02, 1.03))
    curve.set(xlabel="Distance (dotted: correlation 0.05)", title="Correlation")

    surface, square = axes["contours"], (0, 1, 0, 1)
    surface.imshow(lesson.surface, "Purples", vmin=0, vmax=1.1, origin="lower", extent=square)
    levels = [v for v in CONTOUR_LEVELS if lesson.surface.min() < v < lesson.surface.max()]
    if levels:
        centres = (np.arange(len(lesson.surface)) + 0.5) / len(lesson.surface)
        surface.contour(centres, centres, lesson.surface, levels, colors=INK, linewidths=1.2)
    unit_square(surface, "Correlation with the centre")
    surface.set_xlabel(f"Contours: {', '.join(map(str, CONTOUR_LEVELS))}")

    field = axes["field"]
    field.imshow(lesson.field, "viridis", vmin=-3, vmax=3, origin="lower", extent=square)
    field.plot(*lesson.sites.T, "o", color="white", markeredgecolor=INK, markersize=5)
    unit_square(field, "One field, and the sites")
    field.set_xlabel("Dark −3, light +3")
