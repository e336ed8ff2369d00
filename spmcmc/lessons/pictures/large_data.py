"""Five methods side by side: a map from each, and their held-out scores and times."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure

from spmcmc.lessons.large_data import METHODS, MOST_EXACT_ROWS, LargeDataLesson
from spmcmc.plots.style import CHAIN_COLOURS, GREY, INK

_COLOURS = dict(zip(METHODS, CHAIN_COLOURS, strict=False))
_BARS = {"rmse": "RMSE", "crps": "CRPS", "coverage": "Coverage", "seconds": "Seconds"}
_ROWS = {"top": 0.94, "bottom": 0.02, "hspace": 0.17}


def draw_comparison(figure: Figure, lesson: LargeDataLesson, view: str) -> None:
    """`view` is what the maps show: "mean", "sd" or "error"."""
    places = {"left": 0.005, "right": 0.55, "wspace": 0.04, **_ROWS}
    first, *maps = figure.subplots(2, 3, gridspec_kw=places).ravel()
    (left, right), (low, high) = (axis[[0, -1]] for axis in lesson.axes)
    for axes, title in zip((first, *maps), ("Data", *METHODS), strict=True):
        axes.set(xlim=(left, right), ylim=(low, high), xticks=[], yticks=[], aspect="equal")
        axes.spines[:].set_visible(True)
        axes.set_title(title, y=1)

    scale, label = _scale(lesson, view)
    colours = {"cmap": scale.cmap, "norm": scale.norm}
    size = float(np.clip(8000 / len(lesson.train), 1, 14))
    own = {"c": lesson.train["z"], **colours} if view == "mean" else {"c": "0.7"}
    _dots(first, lesson.train, s=size, linewidths=0, **own)
    _dots(first, lesson.test, s=12, c=INK, marker="+", linewidths=0.8)
    first.set_title("Data (+ held out)", y=1)

    for axes, name in zip(maps, METHODS, strict=True):
        if (attempt := lesson.attempts.get(name)) is None:
            factor = (len(lesson.train) / MOST_EXACT_ROWS) ** 3
            text = f"Left out: {factor:,.0f} times\nthe work of {MOST_EXACT_ROWS:,} rows"
            axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, size=12)
        elif attempt.map is not None and view != "error":
            image = attempt.map[view].to_numpy().reshape(len(lesson.axes[1]), -1)
            axes.pcolormesh(*lesson.axes, image, **colours)
        else:
            if attempt.responses is not None:
                _dots(axes, attempt.responses, s=4, c=GREY, linewidths=0)
            table = attempt.held_out.assign(error=attempt.held_out["mean"] - lesson.test["z"])
            _dots(axes, lesson.test, s=30, c=table[view], edgecolors=GREY, lw=0.4, **colours)
    figure.colorbar(scale, cax=figure.add_axes((0.557, 0.1, 0.011, 0.76)), label=label)
    _draw_scores(figure, lesson.scores)


def _dots(axes: Axes, table: pd.DataFrame, **look: Any) -> None:
    axes.scatter(table["x"], table["y"], rasterized=len(table) > 2000, **look)


def _scale(lesson: LargeDataLesson, view: str) -> tuple[ScalarMappable, str]:
    """One colour scale for all the maps, and its label."""
    attempts = lesson.attempts.values()
    if view == "error":
        errors = np.abs([attempt.held_out["mean"] - lesson.test["z"] for attempt in attempts])
        centred = CenteredNorm(halfrange=np.quantile(errors, 0.98))
        return ScalarMappable(centred, "PuOr"), "Predicted less observed"
    if view == "sd":
        sds = np.concatenate([(a.held_out if a.map is None else a.map)["sd"] for a in attempts])
        return ScalarMappable(Normalize(*np.quantile(sds, [0, 0.99])), "magma"), "Predictive sd"
    norm = Normalize(*lesson.train["z"].quantile([0.01, 0.99]))
    return ScalarMappable(norm, "viridis"), lesson.response


def _draw_scores(figure: Figure, scores: pd.DataFrame) -> None:
    places = {"left": 0.75, "right": 0.995, "wspace": 0.08, **_ROWS}
    panels = figure.subplots(2, 2, gridspec_kw=places).ravel()
    rows = [METHODS.index(name) for name in scores.index]
    for i, (axes, (column, title)) in enumerate(zip(panels, _BARS.items(), strict=True)):
        values = scores[column]
        bars = axes.barh(rows, values, color=[_COLOURS[name] for name in scores.index])
        digits = {"coverage": 2, "seconds": 2}.get(column, 3 if values.max() < 10 else 1)
        axes.bar_label(bars, [f"{value:.{digits}f}" for value in values], padding=3, size=12)
        axes.set(xlim=(0, 1.6 * values.max()), ylim=(len(METHODS) - 0.4, -0.6), xticks=[])
        axes.set_yticks(range(len(METHODS)), [""] * len(METHODS) if i % 2 else METHODS)
        axes.tick_params(length=0)
        axes.spines["bottom"].set_visible(False)
        axes.set_title(title, y=1, loc="left")
