"""The paper's figures. Where it has one for each scheme, they share a picture here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps

import spmcmc as sp
from spmcmc.plots.style import CHAIN_COLOURS, SCHEME_COLOURS, SCHEME_NAMES
from spmcmc.studies import Study

RANGE, RATE = "Range", "Rate λ"
PAIR = ("cp", "ncp")


def by_scheme(study: Study, name: str, rates: xr.DataArray, cases: Sequence[str]) -> None:
    """A line for each variance ratio. A second case is dashed."""
    colours = colormaps["viridis"](np.linspace(0, 0.9, rates.sizes["variance_ratio"]))
    with study.figure(name, 11, 4.4) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, scheme in zip(panels, PAIR, strict=True):
            axes.set(title=SCHEME_NAMES[scheme], xlabel=RANGE)
            for case, dashes in zip(cases, ("-", "--"), strict=False):
                axes.set_prop_cycle(color=colours)
                axes.plot(rates["range"], rates.sel(case=case, scheme=scheme), linestyle=dashes)
        panels[0].set(ylabel=RATE, ylim=(-0.03, 1.03))
        labels = [f"δ = {ratio:g}" for ratio in rates["variance_ratio"].values]
        title = f"Dashed: {cases[1]}" if len(cases) > 1 else None
        figure.legend(
            panels[0].lines[: len(labels)], labels, loc="outside right center", title=title
        )


def by_ratio(study: Study, name: str, rates: xr.DataArray) -> None:
    """A panel for each scheme and variance ratio, and a line for each case."""
    with study.figure(name, 16, 6.6) as figure:
        grid = figure.subplots(2, rates.sizes["variance_ratio"], sharex=True)
        for row, scheme in zip(grid, PAIR, strict=True):
            for axes, ratio in zip(row, rates["variance_ratio"].values, strict=True):
                axes.set_prop_cycle(color=CHAIN_COLOURS)
                axes.plot(rates["range"], rates.sel(scheme=scheme, variance_ratio=ratio).T)
                axes.set_title(f"{scheme.upper()}, δ = {ratio:g}")
            row[0].set_ylabel(RATE)
        figure.supxlabel(RANGE)
        figure.legend(axes.lines, rates["case"].values, loc="outside upper center", ncols=4)


def singularity(study: Study, name: str, table: pd.DataFrame) -> None:
    with study.figure(name, 11, 4.4) as figure:
        count, condition = figure.subplots(1, 2)
        for (case, own), colour in zip(table.groupby("case"), CHAIN_COLOURS, strict=False):
            count.plot(own["range"], own["sites"], color=colour, label=case)
            condition.semilogy(own["range"], own["condition_number"], color=colour)
        count.set(xlabel=RANGE, ylim=(0, None), title="Sites for a determinant below 1e-7")
        condition.set(xlabel=RANGE, title="Condition number at that many")
        count.legend()


def surfaces(study: Study, name: str, ratios: Sequence[float], angles: Mapping[str, float]) -> None:
    x, y = np.meshgrid(*[np.linspace(0, 1, 101)] * 2)
    with study.figure(name, 9.5, 8.6) as figure:
        grid = figure.subplots(len(ratios), len(angles), sharex=True, sharey=True, squeeze=False)
        for row, ratio in zip(grid, ratios, strict=True):
            for axes, (label, angle) in zip(row, angles.items(), strict=True):
                cov = sp.Exponential.from_decay(1).anisotropic(ratio, angle)
                values = cov.matrix(np.c_[x.ravel(), y.ravel()], [[0.5, 0.5]]).reshape(x.shape)
                bands = axes.contourf(x, y, values, np.linspace(0.2, 1, 9), cmap="Purples")
                axes.set(title=f"α = {ratio:g}, ψ = {label}", aspect="equal")
                axes.set(xticks=[0, 1], yticks=[0, 1])
        figure.colorbar(bands, ax=grid, label="Correlation with the centre", shrink=0.6)


def boxes(study: Study, name: str, table: pd.DataFrame, measures: Mapping[str, str]) -> None:
    """A row for each measure, a panel for each variance ratio, and a box for each scheme."""
    with study.figure(name, 18, 7.5) as figure:
        grid = figure.subplots(2, table["ratio"].nunique(), sharex=True, sharey="row")
        for row, (measure, label) in zip(grid, measures.items(), strict=True):
            for axes, (ratio, own) in zip(row, table.groupby("ratio"), strict=True):
                cells = dict(list(own.groupby("range", sort=False)))
                for shift, (scheme, colour) in enumerate(SCHEME_COLOURS.items()):
                    values = [cell[measure][cell["scheme"] == scheme] for cell in cells.values()]
                    axes.boxplot(
                        [one[np.isfinite(one)] for one in values],
                        positions=np.arange(len(cells)) + 0.2 * shift - 0.3,
                        widths=0.16,
                        patch_artist=True,
                        showcaps=False,
                        manage_ticks=False,
                        label=SCHEME_NAMES[scheme],
                        boxprops={"facecolor": colour, "edgecolor": colour},
                        whiskerprops={"color": colour},
                        medianprops={"color": "black", "linewidth": 0.8},
                        flierprops={"markeredgecolor": colour, "markersize": 3},
                    )
                if never := np.isinf(own[measure]).sum():
                    note = f"Not shown: {never} runs\nthat never got there"
                    axes.text(1, 1, note, ha="right", va="top", transform=axes.transAxes)
                axes.set_xticks(range(len(cells)), cells)
                axes.set(title=f"δ = {ratio:g}", yscale="log")
            row[0].set_ylabel(label)
        figure.supxlabel(RANGE)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
