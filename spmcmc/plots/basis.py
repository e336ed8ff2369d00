"""Basis functions, one resolution to a panel."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spmcmc.data.sites import Places
from spmcmc.plots.maps import draw_map
from spmcmc.plots.style import CHAIN_COLOURS, INK, suggest_size
from spmcmc.runtime.checks import Array

MOST_PANELS = 6


def draw_basis(figure: Figure, coordinates: Array, matrix: Any, levels: Any) -> None:
    shown, is_line = np.unique(levels)[:MOST_PANELS], coordinates.shape[1] == 1
    columns = 1 if is_line else min(len(shown), 3)
    rows = math.ceil(len(shown) / columns)
    suggest_size(figure, *((9, 1.9 * rows + 0.4) if is_line else (4.2 * columns, 3.9 * rows + 0.4)))
    for i, level in enumerate(shown):
        functions = matrix[:, np.flatnonzero(levels == level)]
        axes = figure.add_subplot(rows, columns, i + 1)
        axes.set_title(f"Resolution {level}: {functions.shape[1]} functions")
        if is_line:
            order = np.argsort(coordinates[:, 0])[:: math.ceil(len(coordinates) / 2000)]
            axes.set_prop_cycle(color=CHAIN_COLOURS)
            axes.plot(coordinates[order, 0], functions[order].toarray(), linewidth=1.5)
            continue
        sizes = abs(functions)
        totals = sizes.sum(axis=0)
        centres = (sizes.T @ coordinates)[totals > 0] / totals[totals > 0, None]
        middle = np.linalg.norm(centres - coordinates.mean(axis=0), axis=1).argmin()
        values = functions[:, [np.flatnonzero(totals)[middle]]].toarray().ravel()
        limit = np.abs(values).max()
        places = Places(coordinates, ("", ""), False)
        draw_map(axes, places, values, cmap="PuOr", vmin=-limit, vmax=limit)
        axes.plot(*centres.T, "+", color=INK, markersize=min(60 / len(centres) ** 0.5 + 1, 8))
    if not is_line:
        figure.supxlabel("Crosses: where each function lies. Colour: one of them.")
