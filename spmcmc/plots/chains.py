"""Traces, densities and autocorrelations. Each Axes gets one parameter's draws, by chain."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from spmcmc.inference.diagnostics import autocorrelation
from spmcmc.plots.style import CHAIN_COLOURS, GREY, ORANGE, SKY, literal, suggest_size
from spmcmc.runtime.checks import Array

MOST_PARAMETERS = 12
MOST_POINTS = 5000
LAGS = 40
MOST_PAIRED, MOST_DOTS = 6, 1500
PriorCurve = Callable[[Array], Array | None]  # a distribution function


def draw_trace(axes: Axes, draws: Array) -> None:
    shown = np.arange(0, draws.shape[1], math.ceil(draws.shape[1] / MOST_POINTS))
    for chain, colour in zip(draws, itertools.cycle(CHAIN_COLOURS)):
        axes.plot(shown, chain[shown], color=colour, linewidth=0.7, alpha=0.75)
    axes.margins(x=0)


def draw_autocorrelation(axes: Axes, draws: Array) -> None:
    axes.axhline(0, color=GREY, linewidth=1)
    for chain, colour in zip(autocorrelation(draws, LAGS), itertools.cycle(CHAIN_COLOURS)):
        axes.plot(chain, color=colour, linewidth=1.5)
    axes.set_ylim(min(-0.2, axes.get_ylim()[0]), 1.05)
    axes.margins(x=0)


def draw_density(axes: Axes, draws: Array, prior: PriorCurve | None = None) -> None:
    from scipy.ndimage import gaussian_filter1d

    first, lower, quartile, upper_quartile, upper, last = np.quantile(
        draws, [0.001, 0.025, 0.25, 0.75, 0.975, 0.999]
    )
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    if upper_quartile == quartile:
        axes.axvline(quartile, color=CHAIN_COLOURS[0])
        return
    margin = (upper - lower) / 2  # a long tail must not squeeze the rest out of sight
    bandwidth = 0.8 * (upper_quartile - quartile) * draws.size**-0.2
    low, high = (
        max(first, lower - margin) - 2 * bandwidth,
        min(last, upper + margin) + 2 * bandwidth,
    )
    # Stopping at zero, and reflecting there, keeps a variance's density from spilling below it.
    counts, edges = np.histogram(draws, 400, (max(low, 0) if draws.min() > 0 else low, high))
    smoothing = max(bandwidth / (edges[1] - edges[0]), 1)
    density = gaussian_filter1d(counts / draws.size, smoothing, mode="reflect")
    centres = (edges[1:] + edges[:-1]) / 2
    inside = (lower <= centres) & (centres <= upper)
    axes.fill_between(centres[inside], density[inside], color=SKY, alpha=0.4, linewidth=0)
    axes.plot(centres, density, color=CHAIN_COLOURS[0])
    axes.set_ylim(bottom=0)
    if prior and (levels := prior(edges)) is not None:
        axes.plot(
            centres, np.diff(levels), color=ORANGE, linestyle="--", linewidth=1.5, scaley=False
        )
    elif prior:
        axes.set_ylim(top=1.2 * density.max())  # room for the words
        axes.text(
            1,
            1,
            "flat or implied prior",
            color=ORANGE,
            ha="right",
            va="top",
            transform=axes.transAxes,
        )


_KINDS: dict[str, tuple[Callable[..., None], str]] = {
    "trace": (draw_trace, "Draw (one colour for each chain)"),
    "autocorrelation": (draw_autocorrelation, "Lag (autocorrelation of each chain)"),
    "density": (draw_density, "Posterior density, with the 95% interval shaded"),
}


def draw_grid(
    figure: Figure,
    kind: str,
    draws: Array,
    labels: Sequence[str],
    priors: Mapping[str, PriorCurve] | None = None,
) -> None:
    draw, caption = _KINDS[kind]
    caption += ", and the prior dashed" * bool(priors)
    count = min(len(labels), MOST_PARAMETERS)
    columns = 2 if count in (2, 4) else min(count, 3)
    rows = math.ceil(count / columns)
    suggest_size(figure, max(4 * columns, 6), 2.3 * rows + 0.8)
    for i, label in enumerate(labels[:count]):
        axes = figure.add_subplot(rows, columns, i + 1)
        draw(axes, draws[:, :, i], *([priors[label]] if priors else []))
        axes.set_title(literal(label))
        axes.locator_params(axis="x", nbins=5)
    if count < len(labels):
        caption += f". First {count} of {len(labels)}: name others with parameters=."
    figure.supxlabel(caption)


def draw_pairs(figure: Figure, draws: Array, labels: Sequence[str]) -> None:
    """A positive parameter that spans more than fourfold gets a log scale."""
    if (count := min(len(labels), MOST_PAIRED)) < 2:
        raise ValueError("A pairs plot needs at least two parameters.")
    pooled = draws.reshape(-1, draws.shape[2])
    dots, (low, high) = (
        pooled[:: math.ceil(len(pooled) / MOST_DOTS)],
        np.quantile(pooled, [0.01, 0.99], axis=0),
    )
    scales = np.where((pooled.min(axis=0) > 0) & (high > 4 * low), "log", "linear")
    suggest_size(figure, *[2.5 + 2.1 * (count - 1)] * 2)
    for j, i in itertools.combinations(range(count), 2):
        axes = figure.add_subplot(count - 1, count - 1, (i - 1) * (count - 1) + j + 1)
        axes.scatter(dots[:, j], dots[:, i], 5, CHAIN_COLOURS[0], alpha=0.3, linewidths=0)
        axes.set(
            xscale=scales[j], yscale=scales[i], xlabel=literal(labels[j]), ylabel=literal(labels[i])
        )
        for axis, k in ((axes.xaxis, j), (axes.yaxis, i)):
            axis.set_major_locator(MaxNLocator(3))
            if scales[k] == "log":
                axis.set_major_locator(
                    LogLocator(subs=(1, 3) if high[k] < 30 * low[k] else (1,), numticks=4)
                )
                axis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.label_outer()
    if count < len(labels):
        figure.supxlabel(f"First {count} of {len(labels)}: name others with parameters=.")
