"""Empirical variograms, with any band of a fitted model."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spmcmc.plots.style import CHAIN_COLOURS, SKY, heading, literal, suggest_size


def draw_variogram(
    figure: Figure, table: pd.DataFrame, title: str, unit: str, lag_unit: str
) -> None:
    """Bands would hide each other, so with them each curve has its own panel."""
    figure.suptitle(heading(title))
    curves = curves_of(table, lag_unit)
    panels = [[one] for one in curves] if "model" in table else [curves]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows, first = math.ceil(len(panels) / columns), None
    suggest_size(figure, max(4.2 * columns, 7.5), 1.6 + 3 * rows)
    for i, own in enumerate(panels):
        axes = figure.add_subplot(rows, columns, i + 1, sharex=first, sharey=first)
        first = first or axes
        draw_curves(axes, own, unit, has_legend=i == 0)
        axes.set_ylim(0, 1.08 * table.filter(["semivariance", "upper"]).max(axis=None) or 1)
        axes.set_title(literal(own[0][0]) * (len(panels) > 1))
        axes.label_outer()


def curves_of(table: pd.DataFrame, lag_unit: str) -> list[tuple[str, pd.DataFrame]]:
    forms = {"direction": "{:g}° from east", "lag": "Gap of {:.3g}, in {unit}"}
    if not (keys := [key for key in forms if key in table]):
        return [("Data", table)]
    return [
        (
            ", ".join(forms[k].format(v, unit=lag_unit) for k, v in zip(keys, values, strict=True)),
            own,
        )
        for values, own in table.groupby(keys)
    ]


def draw_curves(
    axes: Axes, curves: list[tuple[str, pd.DataFrame]], unit: str, has_legend: bool = True
) -> None:
    most = max(own["pairs"].max() for _, own in curves)
    for (label, own), colour, marker in zip(
        curves, itertools.cycle(CHAIN_COLOURS), itertools.cycle("osD^v"), strict=False
    ):
        x, has_band = own["distance"], "model" in own
        if has_band:
            look: dict[str, Any] = {"color": SKY, "alpha": 0.35, "linewidth": 0}
            axes.fill_between(x, own["lower"], own["upper"], label="Model, 95% band", **look)
            axes.plot(x, own["model"], color=SKY)
        elif len(curves) > 1:
            axes.plot(x, own["semivariance"], color=colour, linewidth=1)
        sizes, label = (
            10 + 60 * np.sqrt(own["pairs"] / most),
            "Data" if has_band else literal(label),
        )
        axes.scatter(x, own["semivariance"], sizes, colour, marker=marker, label=label, zorder=3)
    axes.set(xlabel=f"Distance, in {literal(unit)}", ylabel="Semivariance")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    if has_legend and (len(curves) > 1 or "model" in curves[0][1]):
        axes.legend(loc="best", frameon=True)
