"""Sites, and convergence rates as one feature of the model changes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spmcmc.lessons import scene
from spmcmc.lessons.pictures.marks import add_text
from spmcmc.lessons.rates import Curves, RateLesson
from spmcmc.plots.style import (
    GREY,
    INK,
    SCHEME_COLOURS,
    SCHEME_LINES,
    SCHEME_NAMES,
    add_line,
    unit_square,
)
from spmcmc.runtime.checks import Array


def set_up_rate_lesson(figure: Figure, axes: Mapping[str, Axes]) -> None:
    unit_square(axes["sites"], "Sites")
    strength, ratio = axes["strength"], axes["ratio"]
    strength.set(xlim=(0, scene.LONGEST_RANGE), ylim=(-0.03, 1.03), title="As correlation grows")
    strength.set(xticks=[0, 0.5, 1], yticks=np.linspace(0, 1, 6), ylabel="Rate λ (lower is faster)")
    ratio.set(xscale="log", xlim=(0.01, 100), ylim=(-0.03, 1.03), title="As the signal grows")
    ratio.set_xticks([0.01, 0.1, 1, 10, 100], ["0.01", "0.1", "1", "10", "100"])
    ratio.set(xlabel="Variance ratio δ", yticks=strength.get_yticks())
    ratio.minorticks_off()
    lines = [
        Line2D([], [], color=SCHEME_COLOURS[s], ls=SCHEME_LINES[s], lw=3) for s in SCHEME_NAMES
    ]
    names = list(SCHEME_NAMES.values())
    figure.legend(lines, names, loc="upper center", ncols=len(names), fontsize=14, borderaxespad=0)


def draw_rate_lesson(axes: Mapping[str, Axes], lesson: RateLesson) -> None:
    _draw_sites(axes["sites"], lesson.sites, lesson.covariate, scene.range_outline(lesson.cov))
    _draw_curves(axes["strength"], lesson.by_strength, lesson.rates)
    _draw_curves(axes["ratio"], lesson.by_ratio, lesson.rates)
    label = "Range d₀" if lesson.strength == "range" else "Correlation ρ between sites"
    _caption(axes["strength"], label)


def _caption(axes: Axes, text: str) -> None:
    """An x label that can change without the axes being drawn again."""
    add_text(axes, 0.5, -0.115, text, ha="center", va="top", transform=axes.transAxes)


def _draw_sites(axes: Axes, sites: Array, covariate: Array | None, outline: Array | None) -> None:
    if covariate is None:
        axes.plot(*sites.T, "o", color=INK, markersize=6)
    else:
        x, y = sites.T
        axes.scatter(x, y, c=covariate, s=60, cmap="cividis", edgecolors=INK, linewidths=0.5)
    keys = []
    if outline is not None:
        is_seen = (np.abs(outline) < 0.5).all(axis=1).any()
        keys.append("Dashed: range" if is_seen else "Range off the map")
        axes.plot(*(outline + 0.5).T, color=GREY, linestyle="--")
        axes.plot(0.5, 0.5, "+", color=GREY, markersize=12)
    keys += ["Shade: covariate"] * (covariate is not None)
    _caption(axes, ". ".join(keys))


def _draw_curves(axes: Axes, curves: Curves, current: Mapping[str, float]) -> None:
    add_line(axes, [curves.current] * 2, [-1, 2], GREY, 1)
    dot: dict[str, Any] = {"marker": "o", "ms": 11, "mec": "white", "zorder": 3, "clip_on": False}
    for (scheme, rate), curve in zip(current.items(), curves.rates, strict=True):
        add_line(axes, curves.values, curve, SCHEME_COLOURS[scheme], 3, ls=SCHEME_LINES[scheme])
        add_line(axes, [curves.current], [rate], SCHEME_COLOURS[scheme], **dot)
