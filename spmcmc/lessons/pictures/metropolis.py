"""Metropolis chains over their posterior, beside what their draws add up to."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from spmcmc.lessons.metropolis import GRID, NAMES, SHOWN, MetropolisRace, SurveyPosterior, Trail
from spmcmc.lessons.pictures.marks import add_area, add_band, add_path, add_text
from spmcmc.plots.style import CHAIN_COLOURS, GREY, INK, SKY, YELLOW, add_line
from spmcmc.runtime.checks import Array

HEIGHT, WINDOW, TRAIL, CLOUD, BINS = 440, 200, 25, 500, 42
COLOURS = {"walk": CHAIN_COLOURS[0], "fitted": CHAIN_COLOURS[3]}
PARAMETERS = "Range", "Variance"
REJECTED = "#CC3311"
_CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 81))
_WIDEST = np.sqrt(-2 * np.log(0.05))  # the radius that holds 95% of a round normal


def boxes(chains: Sequence[str]) -> dict[str, tuple[float, float, float, float]]:
    wide, left = (480, 620) if len(chains) == 1 else (310, 800)
    planes = {name: (70 + 380 * k, 56, wide, 316) for k, name in enumerate(chains)}
    half = (1150 - left - 30) / 2
    histograms = {
        name: (left + k * (half + 30), 236, half, 136) for k, name in enumerate(PARAMETERS)
    }
    return planes | histograms | {"trace": (left + 30, 56, 1120 - left, 108)}


def set_up_metropolis(figure: Figure, axes: Mapping[str, Axes]) -> None:
    for name in filter(axes.__contains__, NAMES):
        axes[name].set(xlim=SHOWN[0], ylim=SHOWN[1], xlabel="Range")
        axes[name].set_xticks(*_decades(-1, 0, 1))
        axes[name].set_yticks(*_decades(-1, 0, 1))
        axes[name].set_title(NAMES[name], color=COLOURS[name], weight="bold")
    axes["walk"].set_ylabel("Variance", labelpad=0)
    for name, limits in zip(PARAMETERS, SHOWN, strict=True):
        axes[name].set(xlim=limits, ylim=(0, 1.35), yticks=[], title=name)
        axes[name].set_xticks(*_decades(-1, 0, 1))
        axes[name].spines["left"].set_visible(False)
    axes["trace"].set(xlim=(WINDOW, -2), ylim=SHOWN[0], xticks=[0, 100, 200])
    axes["trace"].set(title="Trace of the range", xlabel="Steps ago")
    axes["trace"].set_yticks(*_decades(-1, 0, 1))
    keys = {
        "Posterior": Patch(facecolor=SKY, alpha=0.6),
        "Prior, and its centre": Line2D([], [], color=YELLOW, ls="--", marker="P", ms=11, mec=INK),
        "Where it proposes": Line2D([], [], color=INK, linestyle=":"),
        "Accepted": Line2D([], [], color=COLOURS["walk"], marker="o"),
        "Rejected": Line2D([], [], color=REJECTED, marker="x", mew=2, linewidth=0),
    }
    figure.legend(keys.values(), keys, loc="upper center", ncols=len(keys), borderaxespad=0)


def _decades(*powers: int) -> tuple[Sequence[int], list[str]]:
    return powers, [f"{10**power:g}" for power in powers]


def draw_posterior(axes: Mapping[str, Axes], posterior: SurveyPosterior) -> None:
    for name in filter(axes.__contains__, NAMES):
        for outline in posterior.outlines:
            add_area(axes[name], outline, SKY, 0.35)
        add_path(axes[name], _ring(posterior.prior_mean, posterior.prior_sd), YELLOW, 2.5, ls="--")
        add_path(axes[name], posterior.prior_mean, YELLOW, marker="P", ms=14, mec=INK)
    for k, name in enumerate(PARAMETERS):
        exact = posterior.marginals[k]
        add_band(axes[name], GRID[k], 0, exact / exact.max(), SKY, 0.6)
        add_line(axes[name], GRID[k], posterior.priors[k] / exact.max(), YELLOW, 2.5, ls="--")


def draw_metropolis(axes: Mapping[str, Axes], race: MetropolisRace) -> None:
    for name, trail in race.trails.items():
        own, latest = axes[name], np.array(trail.points[: -WINDOW - 2 : -1])
        around = [_ring(latest[0], race.step_size)] if name == "walk" else race.proposal_outlines
        for outline in around:
            add_path(own, outline, INK, 1.2, linestyle=":")
        add_path(own, race.draws[name][-CLOUD:], COLOURS[name], 0, marker=".", ms=3, alpha=0.4)
        _draw_moves(own, trail, COLOURS[name])
        add_line(axes["trace"], range(len(latest)), latest[:, 0], COLOURS[name], 1.3)
        if not np.isnan(race.ess[name]):
            text = f"ESS {race.ess[name]:,.0f}"
            add_text(own, SHOWN[0][1], SHOWN[1][0] + 0.1, text, ha="right", weight="bold")
    if not race.sweeps:
        add_text(axes["trace"], WINDOW / 2, -0.4, "Press Step or Play", color=GREY, ha="center")
    for k, name in enumerate(PARAMETERS):
        exact = race.posterior.marginals[k]
        for chain, draws in race.draws.items() if race.sweeps else ():
            counts, edges = np.histogram(draws[:, k], BINS, SHOWN[k])
            # A histogram grows towards the curve, rather than begin with one tall bar.
            heights = counts / (max(len(draws), 50) * (edges[1] - edges[0]) * exact.max())
            add_line(axes[name], edges.repeat(2), np.pad(heights.repeat(2), 1), COLOURS[chain], 1.8)


def _ring(centre: Array, sd: float) -> Array:
    return np.asarray(centre + _WIDEST * sd * np.column_stack([_CIRCLE.real, _CIRCLE.imag]))


def _draw_moves(axes: Axes, trail: Trail, colour: str) -> None:
    points = np.array(trail.points[-TRAIL - 1 :])
    if trail.proposals:
        proposals, accepted = (
            np.array(trail.proposals[-TRAIL:]),
            np.array(trail.accepted[-TRAIL:]),
        )
        add_path(axes, proposals[~accepted], REJECTED, 0, marker="x", ms=6, mew=1.5)
        add_path(axes, points, colour, 1.2, marker="o", ms=4, alpha=0.7)
        add_path(axes, [points[-2], proposals[-1]], colour if accepted[-1] else REJECTED, 3)
    add_path(axes, points[-1], colour, marker="o", ms=12, mec="white", zorder=4)
