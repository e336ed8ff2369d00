"""The four pictures of a model's check."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from spmcmc.data.sites import Places, distinct_sites
from spmcmc.plots.maps import add_bar, draw_map
from spmcmc.plots.style import CHAIN_COLOURS, GREY, ORANGE, SKY, heading, literal, suggest_size
from spmcmc.plots.variograms import curves_of, draw_curves
from spmcmc.runtime.checks import Array, Mask

PIT_BINS = 10


def draw_check(
    figure: Figure,
    name: str,
    observed: Array,
    predicted: Array,
    pit: Array,
    errors: Array,
    is_outlier: Mask,
    places: Places | None,
    variogram: tuple[Any, str, str, str] | None,
) -> None:
    count = 2 + (places is not None) + (variogram is not None)
    suggest_size(figure, 11, 8.6 if count > 2 else 4.6)
    figure.suptitle(heading(f"Checks of the model for {name}"))
    panels = (figure.add_subplot((count + 1) // 2, 2, i + 1) for i in range(count))
    _draw_predictions(next(panels), name, observed, predicted, is_outlier)
    _draw_pit(next(panels), pit)
    if places is not None:
        _draw_errors(figure, axes := next(panels), places, errors)
        whose = "The worst field's errors" if len(errors) < len(observed) else "Errors"
        axes.set_title(f"{whose}, in sds: expect no patches")
    if variogram is not None:
        table, _, unit, lag_unit = variogram
        draw_curves(axes := next(panels), curves_of(table, lag_unit), unit)
        axes.set_title("Variogram: dots should keep near the band")


def _draw_predictions(
    axes: Axes, name: str, observed: Array, predicted: Array, is_outlier: Mask
) -> None:
    size = float(np.clip(4000 / len(observed), 1, 22))
    look: dict[str, Any] = {"linewidths": 0, "alpha": 0.6, "rasterized": size < 5}
    axes.scatter(predicted, observed, size, CHAIN_COLOURS[0], **look)
    if is_outlier.any():
        axes.scatter(
            predicted[is_outlier], observed[is_outlier], 45, ORANGE, marker="D", label="Outlier"
        )
        axes.legend(frameon=True)
    ends = [predicted.min(), predicted.max()]
    axes.plot(ends, ends, color=GREY, linewidth=1)
    axes.set(xlabel="Predicted from the other rows", ylabel=f"Observed {literal(name)}")
    axes.set_title("Dots should scatter about the line")


def _draw_pit(axes: Axes, pit: Array) -> None:
    from scipy.special import bdtr

    n = len(pit)
    low, high = np.searchsorted(bdtr(np.arange(n + 1), n, 1 / PIT_BINS), [0.025, 0.975])
    axes.hist(pit.clip(0, 1), PIT_BINS, range=(0, 1), color=SKY, edgecolor="white")
    for count in (low, high):
        axes.axhline(count, color=GREY, linestyle="--", linewidth=1.2)
    axes.set(xlim=(0, 1), xlabel="PIT: the predicted chance of a lower value", ylabel="Rows")
    axes.set_title("Most bars should end between the dashes")


def _draw_errors(figure: Figure, axes: Axes, places: Places, errors: Array) -> None:
    if len(places.names) == 1:
        axes.axhline(0, color=GREY, linewidth=1)
        axes.scatter(places.coordinates[:, 0], errors, 12, CHAIN_COLOURS[0])
        axes.set_xlabel(literal(places.names[0]))
        return
    # The rows at a site are pooled, and scaled so that chance alone gives them an sd of one.
    site = distinct_sites(places.coordinates[:, :2])[1]
    pooled = np.bincount(site, errors) / np.sqrt(np.bincount(site))
    own = places[np.unique(site, return_index=True)[1]]
    own = replace(own, coordinates=own.coordinates[:, :2], names=own.names[:2])
    add_bar(figure, axes, draw_map(axes, own, pooled, cmap="RdBu_r", norm=Normalize(-3, 3)))
