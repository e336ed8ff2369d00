"""Gibbs samplers side by side: their zig-zags, traces, autocorrelations and effective draws."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spmcmc.lessons.pictures.marks import add_path, add_text
from spmcmc.lessons.race import LAGS, LIMIT, Race, Standing
from spmcmc.plots.style import GREY, INK, SCHEME_COLOURS, SCHEME_NAMES, add_line

HEIGHT, WINDOW = 470, 100
_HELD_STILL = {
    "cp": "Mean of β + θ",
    "ncp": "Mean of β",
    "asis": "Mean of β",
    "pcp": "Mean of β + Wθ",
}


def boxes(schemes: Sequence[str]) -> dict[str, tuple[float, float, float, float]]:
    if len(schemes) == 2:
        planes = {scheme: (64 + 402 * i, 62, 335, 365) for i, scheme in enumerate(schemes)}
        rest = {"trace": (360, 82), "autocorrelation": (188, 82), "ess": (50, 50)}
        return planes | {name: (875, bottom, 275, tall) for name, (bottom, tall) in rest.items()}
    step = 1160 / len(schemes)
    return {scheme: (62 + step * i, 268, step - 80, 174) for i, scheme in enumerate(schemes)} | {
        "trace": (60, 52, 390, 130),
        "autocorrelation": (510, 52, 330, 130),
        "ess": (915, 52, 235, 130),
    }


def set_up_race(figure: Figure, axes: Mapping[str, Axes]) -> None:
    """`axes` has one for each scheme that races, and "trace", "autocorrelation" and "ess"."""
    schemes = [scheme for scheme in _HELD_STILL if scheme in axes]
    for scheme in schemes:
        plane = axes[scheme]
        plane.set(xlim=(-LIMIT, LIMIT), ylim=(-LIMIT, LIMIT), xticks=[-3, 0, 3], yticks=[-3, 0, 3])
        plane.set(xlabel="θ, in posterior sds", ylabel=_HELD_STILL[scheme])
        plane.set_title(SCHEME_NAMES[scheme], color=SCHEME_COLOURS[scheme], weight="bold")
    # Counting back from now keeps the axis still, which makes each frame quick to draw.
    axes["trace"].set(xlim=(WINDOW, -2), ylim=(-LIMIT, LIMIT), yticks=[-3, 0, 3])
    axes["trace"].set(title="Trace of θ", xlabel="Sweeps ago")
    axes["autocorrelation"].set(xlim=(-0.5, LAGS + 0.5), ylim=(-0.3, 1.06), yticks=[0, 0.5, 1])
    axes["trace"].set_xticks(range(0, WINDOW + 1, 25))
    axes["autocorrelation"].set_xticks(range(0, LAGS + 1, 10))
    axes["autocorrelation"].set(title="Autocorrelation", xlabel="Lag (dots seen, lines exact)")
    axes["ess"].set(xlim=(0, 1.55), ylim=(len(schemes) - 0.4, -0.6), xticks=[0, 0.5, 1])
    axes["ess"].set_yticks(range(len(schemes)), [scheme.upper() for scheme in schemes])
    axes["ess"].set(title="Effective draws (ESS)", xlabel="Per sweep (| is exact)")


def draw_course(axes: Mapping[str, Axes], race: Race, shows_rates: bool = True) -> None:
    """What stays the same throughout a race: the contours, and all that the exact rates give."""
    turn, lags = np.append(np.linspace(0, 2 * np.pi, 91), np.nan), np.arange(LAGS + 1)
    for scheme in filter(axes.__contains__, _HELD_STILL):
        rho, rate = race.correlation(scheme), race.rates[scheme]
        x, y = (np.outer([1, 2, 3], np.cos(turn - shift)).ravel() for shift in (0, math.acos(rho)))
        add_line(axes[scheme], x, y, GREY, 1)
        if shows_rates:
            across, side = (-4.3, "left") if rho > 0.01 else (4.3, "right")
            add_text(axes[scheme], across, 3.6, f"λ = {rate:.3f}", ha=side)
            add_line(axes["autocorrelation"], lags, rate**lags, SCHEME_COLOURS[scheme])


def draw_race(
    axes: Mapping[str, Axes], standings: Mapping[str, Standing], shows_rates: bool = True
) -> None:
    if all(len(standing.trace) == 1 for standing in standings.values()):
        add_text(axes["trace"], WINDOW / 2, 0, "Press Play", color=GREY, ha="center", va="center")
    exact = [(1 - standing.rate) / (1 + standing.rate) for standing in standings.values()]
    for row, (scheme, standing) in reversed(list(enumerate(standings.items()))):
        colour, last = SCHEME_COLOURS[scheme], standing.trail[-2 - (scheme != "asis") :]
        add_path(axes[scheme], standing.trail, colour, 1.3, alpha=0.55)
        add_path(axes[scheme], last, colour, 3, marker="o", markevery=[-1], ms=10, mec="white")
        latest = standing.trace[::-1][: WINDOW + 1]
        add_line(axes["trace"], range(len(latest)), latest, colour, marker="o", markevery=[0], ms=5)
        if (seen := standing.autocorrelation) is not None:
            add_line(axes["autocorrelation"], range(len(seen)), seen, colour, 0, marker="o", ms=4.5)
            share = min(standing.ess / (len(standing.trace) - 1), 1.1)
            add_line(axes["ess"], [0, share], [row, row], colour, 14, solid_capstyle="butt")
            place = max(share, exact[row]) + 0.04
            add_text(axes["ess"], place, row, f"{standing.ess:,.0f}", va="center")
    if shows_rates:
        look: dict[str, Any] = {"marker": "|", "ms": 17, "markeredgewidth": 2, "clip_on": False}
        add_line(axes["ess"], exact, range(len(exact)), INK, 0, **look)
