"""Maps of a hidden process, and how each scheme mixes as counts grow."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from spmcmc.lessons.counts import RACE_COUNTS, SIDE, CountsLesson
from spmcmc.plots.style import GREY, SCHEME_COLOURS, SCHEME_LINES, SCHEME_NAMES
from spmcmc.runtime.checks import Array


def draw_counts(figure: Figure, lesson: CountsLesson) -> None:
    grid = figure.add_gridspec(
        2, 3, left=0.005, right=0.545, top=0.93, bottom=0.02, hspace=0.2, wspace=0.06
    )

    def draw_map(place: tuple[int, int], title: str, values: Array, **colours: Any) -> Any:
        axes = figure.add_subplot(grid[place], xticks=[], yticks=[])
        axes.set_title(title, y=1)
        axes.spines[:].set_visible(True)
        return axes.imshow(values.reshape(SIDE, SIDE), origin="lower", **colours)

    limits = {"vmin": lesson.truth.min(), "vmax": lesson.truth.max()}
    hidden = draw_map((0, 0), "Truth", lesson.truth, **limits)
    draw_map((0, 1), "Data", lesson.data, **limits)
    draw_map((1, 0), "Plug-in", lesson.plug_in["mean"].to_numpy(), **limits)
    draw_map((1, 1), "Fully Bayesian", lesson.bayes["mean"].to_numpy(), **limits)
    reach = max(float(np.abs(np.log(lesson.ratios)).max()), np.log(1.25))
    ratio = draw_map(
        (1, 2), "Ratio of widths", np.log(lesson.ratios), cmap="PuOr", vmin=-reach, vmax=reach
    )
    for height, image, title in ((0.84, hidden, "Link scale"), (0.63, ratio, "Bayes ÷ plug-in")):
        bar = figure.colorbar(
            image, figure.add_axes((0.39, height, 0.135, 0.03)), location="bottom"
        )
        bar.ax.set_title(title, y=1, fontsize=13)
    ticks = [-reach, 0, reach]
    bar.set_ticks(ticks, labels=[f"{tick:.2g}" for tick in np.exp(ticks)])
    _draw_race(figure.add_axes((0.635, 0.13, 0.35, 0.8)), lesson)


def _draw_race(axes: Any, lesson: CountsLesson) -> None:
    for scheme, efficiencies in lesson.efficiencies.items():
        look = {"color": SCHEME_COLOURS[scheme], "linestyle": SCHEME_LINES[scheme]}
        axes.plot(RACE_COUNTS, efficiencies, marker="o", label=SCHEME_NAMES[scheme], **look)
    axes.axvline(lesson.mean_count, color=GREY, linewidth=1)
    axes.set(xscale="log", yscale="log", xlim=(0.2, 1500), ylim=(0.003, 2))
    axes.set(xlabel="Mean count (grey: yours)", ylabel="Effective draws for each sweep")
    axes.set_xticks([1, 10, 100, 1000], ["1", "10", "100", "1000"])
    axes.set_yticks([0.01, 0.1, 1], ["0.01", "0.1", "1"])
    axes.minorticks_off()
    axes.set_title("How the effects mix", y=1)
    axes.legend(loc="lower center", frameon=True, framealpha=1, edgecolor="white")
