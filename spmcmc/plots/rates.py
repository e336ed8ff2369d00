"""Sites, and convergence rates as one feature of the model changes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spmcmc.inputs.checks import Array
from spmcmc.lessons import scene
from spmcmc.lessons.rates import Curves, RateLesson
from spmcmc.plots.style import GREY, INK, SCHEME_COLOURS, SCHEME_LINES, SCHEME_NAMES, unit_square


def draw_rate_lesson(figure: Figure, axes: Mapping[str, Axes], lesson: RateLesson) -> None:
    _draw_sites(axes["sites"], lesson.sites, lesson.covariate, scene.range_outline(lesson.cov))
    strength, ratio = axes["strength"], axes["ratio"]
    _draw_curves(strength, lesson.by_strength, lesson.rates)
    label = "Range d₀" if lesson.strength == "range" else "Correlation ρ between sites"
    strength.set(xlabel=label, ylabel="Rate λ (lower is faster)", title="As correlation grows")
    strength.set_xlim(0, lesson.by_strength.values[-1])
    if ratio.get_xscale() != "log":
        ratio.set(xscale="log", xlabel="Variance ratio δ", title="As the signal grows")
        ratio.set_xticks([0.01, 0.1, 1, 10, 100], ["0.01", "0.1", "1", "10", "100"])
        ratio.minorticks_off()
    _draw_curves(ratio, lesson.by_ratio, lesson.rates)
    ratio.set_xlim(0.01, 100)
    draw_scheme_legend(figure, lesson.rates)


def draw_scheme_legend(figure: Figure, schemes: Iterable[str]) -> None:
    """Along the top of the figure, unless it is there already."""
    chosen = list(schemes)
    names = [SCHEME_NAMES[scheme] for scheme in chosen]
    if [text.get_text() for legend in figure.legends for text in legend.get_texts()] == names:
        return
    figure.legends.clear()
    lines = [Line2D([], [], color=SCHEME_COLOURS[s], ls=SCHEME_LINES[s], lw=3) for s in chosen]
    figure.legend(lines, names, loc="upper center", ncols=len(names), fontsize=14, borderaxespad=0)


def _draw_sites(axes: Axes, sites: Array, covariate: Array | None, outline: Array | None) -> None:
    if covariate is None:
        axes.plot(*sites.T, "o", color=INK, markersize=6)
    else:
        axes.scatter(*sites.T, c=covariate, s=60, cmap="cividis", edgecolors=INK, linewidths=0.5)
    if outline is not None:
        axes.plot(*(outline + 0.5).T, color=GREY, linestyle="--")
        axes.plot(0.5, 0.5, "+", color=GREY, markersize=12)
    unit_square(axes, "Sites" if covariate is None else "Sites, shaded by covariate")
    axes.set_xlabel("Dashed: the range from +")


def _draw_curves(axes: Axes, curves: Curves, current: Mapping[str, float]) -> None:
    axes.plot([curves.current] * 2, [-1, 2], color=GREY, linewidth=1)
    for (scheme, rate), curve in zip(current.items(), curves.rates, strict=True):
        colour = SCHEME_COLOURS[scheme]
        axes.plot(curves.values, curve, color=colour, linestyle=SCHEME_LINES[scheme], linewidth=3)
        axes.plot(
            curves.current, rate, "o", color=colour, ms=11, mec="white", zorder=3, clip_on=False
        )
    axes.set_ylim(-0.03, 1.03)
