"""Five methods side by side: their bands across a gap, their K, and their priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spmcmc.lessons.priors import KRIGING, SITES, PriorLesson
from spmcmc.plots.style import CHAIN_COLOURS, INK, add_line

_SHORT = {
    KRIGING: "Kriging",
    "Block exponential": "Block",
    "Scaled identity": "Identity",
    "Inverse Wishart": "Wishart",
    "Givens angles": "Givens",
}
BOXES = {
    name: (40.0 + 385 * (k % 3), 250.0 - 220 * (k // 3), 332.0, 158.0)
    for k, name in enumerate([*_SHORT, "errors"])
}
_MARGINS: dict[str, Any] = {"right": 0.985, "top": 0.93, "wspace": 0.16}


def _transect(axes: Axes, title: str) -> None:
    axes.set(xlim=(1, len(SITES)), ylim=(-4, 4), xticks=[1, 128, 256], yticks=[-3, 0, 3])
    axes.set_title(title, y=1)


def set_up_bands(figure: Figure, axes: Mapping[str, Axes]) -> None:
    for name in _SHORT:
        _transect(axes[name], name)
    axes["errors"].set(xlim=(0, 2.5), ylim=(4.6, -0.6), xticks=[], yticks=[])
    axes["errors"].spines["bottom"].set_visible(False)
    axes["errors"].set_title("Error² in the gap (and outside)", y=1)


def draw_bands(axes: Mapping[str, Axes], lesson: PriorLesson) -> None:
    gap = SITES[lesson.data["z"].isna()]
    worst = max(attempt.error_inside for attempt in lesson.attempts.values())
    for row, (name, attempt) in enumerate(lesson.attempts.items()):
        own, table, colour = axes[name], attempt.table, CHAIN_COLOURS[row]
        own.axvspan(gap[0] - 0.5, gap[-1] + 0.5, color="0.92", linewidth=0, zorder=0)
        own.fill_between(SITES, table["lower"], table["upper"], color=colour, alpha=0.35, lw=0)
        add_line(own, SITES, lesson.data["process"], INK, 0.8)
        add_line(own, SITES, table["mean"], colour, 2)
        share = attempt.error_inside / worst
        add_line(axes["errors"], [0, share], [row, row], colour, 17, solid_capstyle="butt")
        text = f" {_SHORT[name]} {attempt.error_inside:#.2g} ({attempt.error_outside:#.2g})"
        axes["errors"].text(share, row, text, va="center", fontsize=12)
    axes["Scaled identity"].text(4, 3.2, "Black: the truth. Band: 95%", fontsize=12)


def draw_covariances(figure: Figure, lesson: PriorLesson) -> None:
    grid = figure.add_gridspec(2, 5, left=0.01, bottom=0.13, hspace=0.22, **_MARGINS)
    matrices = {"True K": lesson.true_K, **{name: a.K for name, a in lesson.attempts.items()}}
    spectra, unit = figure.add_subplot(grid[:, 3:]), np.abs(lesson.true_K).max()
    box = spectra.get_position()
    spectra.set_position((box.x0 + 0.05, box.y0, box.width - 0.05, box.height))
    for i, ((name, K), colour) in enumerate(
        zip(matrices.items(), (INK, *CHAIN_COLOURS), strict=False)
    ):
        axes = figure.add_subplot(grid[divmod(i, 3)], xticks=[], yticks=[], aspect="equal")
        # A square root keeps the small entries of the fine resolutions visible.
        axes.pcolormesh(
            np.sign(K[::-1]) * np.sqrt(np.abs(K[::-1]) / unit), cmap="PuOr", vmin=-1, vmax=1
        )
        axes.spines[:].set_visible(True)
        axes.set_title("Kriging's K̂" if name == KRIGING else name, y=1, color=colour, weight="bold")
        eigenvalues = np.linalg.eigvalsh(K)[::-1]
        spectra.plot(
            np.arange(1, len(K) + 1), np.log10(eigenvalues), color=colour, lw=2 + 2 * (i == 0)
        )
    spectra.set(xlabel="Rank", ylabel="log₁₀ eigenvalue")
    spectra.set_title("Eigenvalues (black: the truth)", y=1)
    figure.text(0.3, 0.03, "Bayes estimates of K: purple is positive, orange negative", ha="center")


def draw_priors(figure: Figure, lesson: PriorLesson) -> None:
    titles = ["Kriging's K̂" if name == KRIGING else name for name in lesson.attempts]
    margins = {"left": 0.035, "bottom": 0.07, "hspace": 0.4, **_MARGINS}
    *panels, truth = figure.subplots(2, 3, gridspec_kw=margins).ravel()
    for axes, title in zip([*panels, truth], [*titles, "The true smooth part"], strict=True):
        _transect(axes, title)
    for axes, attempt, colour in zip(panels, lesson.attempts.values(), CHAIN_COLOURS, strict=False):
        for draw, strength in zip(attempt.prior_draws, (1, 0.6, 0.3), strict=True):
            add_line(axes, SITES, draw, colour, alpha=strength)
        if (reach := float(np.abs(attempt.prior_draws).max())) > 4:
            axes.set(ylim=(-1.1 * reach, 1.1 * reach), yticks=[0])
            axes.set_title(f"{axes.get_title()} (to ±{reach:,.0f})", y=1)
    add_line(truth, SITES, lesson.data["smooth"], INK)
