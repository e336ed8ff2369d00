"""The decomposition of a spatial ANOVA at one site."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spmcmc.plots.style import CHAIN_COLOURS, GREY, add_line, literal, suggest_size

ACROSS = 3
MOST_IN_LEGEND = 8


class Factorial(Protocol):
    """The factors, the sets of them that have effects, and where each set's effects are listed."""

    levels: dict[str, pd.Index]
    margins: list[tuple[str, ...]]
    rows: dict[tuple[str, ...], slice]

    def shape(self, term: Iterable[str]) -> tuple[int, ...]: ...


def draw_decomposition(figure: Figure, table: pd.DataFrame, design: Factorial) -> None:
    count = len(design.margins)
    down, across = -(-count // ACROSS), min(count, ACROSS)
    suggest_size(figure, max(1.5 + 3.7 * across, 8), 0.8 + 3.1 * down)
    figure.suptitle(describe_site(table))
    panels = [figure.add_subplot(down, across, k + 1) for k in range(count)]
    set_up_terms(panels, design, 1.15 * table[["lower", "upper"]][1:].abs().max(axis=None) or 1)
    draw_terms(panels, table, design)


def describe_site(table: pd.DataFrame) -> str:
    place = ", ".join(f"{literal(name)} {value:.6g}" for name, value in table.attrs["site"].items())
    mean, _, lower, upper = table.iloc[0]
    return f"At {place} the grand mean is {mean:.3g} ({lower:.3g} to {upper:.3g})"


def set_up_terms(panels: Sequence[Axes], design: Factorial, reach: float) -> None:
    """On one scale, so that the terms can be compared by eye."""
    for axes, margin in zip(panels, design.margins, strict=True):
        along, others = _arranged(margin, design)
        labels = [literal(level) for level in design.levels[along]]
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(labels)) > 28 else {}
        axes.set_xticks(range(len(labels)), labels, **slant)
        axes.set(xlim=(-0.5, len(labels) - 0.5), ylim=(-reach, reach))
        axes.set_title(literal(" × ".join(margin)))
        axes.axhline(0, color=GREY, linewidth=0.8)
        if others and np.prod(design.shape(others)) <= MOST_IN_LEGEND:
            names = pd.MultiIndex.from_product([design.levels[factor] for factor in others])
            texts = [literal(", ".join(map(str, levels))) for levels in names]
            keys = [Line2D([], [], color=_colour(k), **_look(k)) for k in range(len(texts))]
            place: dict[str, Any] = {"loc": "upper center", "ncols": 2}
            if len(keys) > 2:  # inside, it would cover the lines
                place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
            axes.legend(keys, texts, handlelength=1, borderpad=0, **place)
    panels[0].set_ylabel("Effect")


def draw_terms(panels: Sequence[Axes], table: pd.DataFrame, design: Factorial) -> None:
    effects = table[["mean", "lower", "upper"]].to_numpy()[1:]
    for axes, margin in zip(panels, design.margins, strict=True):
        along = margin.index(_arranged(margin, design)[0])
        own = np.moveaxis(effects[design.rows[margin]].reshape(*design.shape(margin), 3), along, -1)
        lines = own.reshape(-1, *own.shape[-2:])
        for k, (mean, lower, upper) in enumerate(lines):
            x = np.arange(len(mean)) + 0.15 * (k - (len(lines) - 1) / 2) / len(lines)
            bars = np.column_stack([lower, upper, np.full(len(x), np.nan)]).ravel()
            add_line(axes, x.repeat(3), bars, _colour(k), 2)
            add_line(axes, x, mean, _colour(k), 1, **_look(k))


def _arranged(margin: tuple[str, ...], design: Factorial) -> tuple[str, list[str]]:
    """The factor with most levels runs along the axis, and the others' levels get a line each."""
    along = max(reversed(margin), key=lambda factor: len(design.levels[factor]))
    return along, [factor for factor in margin if factor != along]


def _colour(line: int) -> str:
    return CHAIN_COLOURS[line % len(CHAIN_COLOURS)]


def _look(line: int) -> dict[str, Any]:
    return {"marker": "os^Dv"[line % 5]}
