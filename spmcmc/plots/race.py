"""Gibbs samplers side by side: their zig-zags, traces, autocorrelations and effective draws."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from spmcmc.lessons.race import LAGS, Standing
from spmcmc.plots.style import GREY, INK, SCHEME_COLOURS, SCHEME_NAMES

LIMIT = 4.6  # posterior standard deviations
WINDOW = 100
_HELD_STILL = {
    "cp": "Mean of β + θ",
    "ncp": "Mean of β",
    "asis": "Mean of β",
    "pcp": "Mean of β + Wθ",
}


def draw_race(axes: Mapping[str, Axes], standings: Mapping[str, Standing]) -> None:
    """`axes` has one for each scheme, and "trace", "autocorrelation" and "ess"."""
    for scheme, standing in standings.items():
        _draw_plane(axes[scheme], scheme, standing)
    _draw_traces(axes["trace"], standings)
    _draw_autocorrelations(axes["autocorrelation"], standings)
    _draw_effective_draws(axes["ess"], standings)


def _draw_plane(axes: Axes, scheme: str, standing: Standing) -> None:
    colour, rho, turn = SCHEME_COLOURS[scheme], standing.correlation, np.linspace(0, 2 * np.pi, 91)
    ellipse = np.column_stack([np.cos(turn), np.cos(turn - math.acos(rho))])
    contours = [radius * ellipse for radius in (1, 2, 3)]
    axes.add_collection(LineCollection(contours, colors=GREY, linewidths=1), autolim=False)
    axes.plot(*standing.trail.T, color=colour, linewidth=1.3, alpha=0.55)
    axes.plot(*standing.trail[-3 + (scheme == "asis") :].T, color=colour, linewidth=3)
    axes.plot(*standing.trail[-1], "o", color=colour, markersize=10, markeredgecolor="white")
    side = "left" if rho > 0 else "right"
    axes.text(math.copysign(4.3, -rho) if rho else 4.3, 3.6, f"λ = {standing.rate:.3f}", ha=side)
    axes.set(xlim=(-LIMIT, LIMIT), ylim=(-LIMIT, LIMIT), xticks=[-3, 0, 3], yticks=[-3, 0, 3])
    axes.set(xlabel="θ, in posterior sds", ylabel=_HELD_STILL[scheme])
    axes.set_title(SCHEME_NAMES[scheme], color=colour, weight="bold")


def _draw_traces(axes: Axes, standings: Mapping[str, Standing]) -> None:
    # Counting back from now keeps the axis still, which makes each frame quick to draw.
    is_long = len(next(iter(standings.values())).trace) > WINDOW + 1
    first = -WINDOW * is_long
    for scheme, standing in reversed(list(standings.items())):
        shown = standing.trace[-WINDOW - 1 :]
        line = {"color": SCHEME_COLOURS[scheme], "linewidth": 1.6, "markevery": [-1], "ms": 5}
        axes.plot(first + np.arange(len(shown)), shown, "o-", **line)
    axes.set(xlim=(first - 1, first + WINDOW + 1), ylim=(-LIMIT, LIMIT), yticks=[-3, 0, 3])
    axes.set(title="Trace of θ", xlabel="Sweep, counting back from now" if is_long else "Sweep")


def _draw_autocorrelations(axes: Axes, standings: Mapping[str, Standing]) -> None:
    for scheme, standing in standings.items():
        colour = SCHEME_COLOURS[scheme]
        axes.plot(standing.rate ** np.arange(LAGS + 1), color=colour, linewidth=1.6)
        if standing.autocorrelation is not None:
            axes.plot(standing.autocorrelation, "o", color=colour, markersize=4.5)
    axes.set(xlim=(-0.5, LAGS + 0.5), ylim=(-0.3, 1.06), yticks=[0, 0.5, 1])
    axes.set(title="Autocorrelation", xlabel="Lag (dots observed, lines exact)")


def _draw_effective_draws(axes: Axes, standings: Mapping[str, Standing]) -> None:
    for i, (scheme, standing) in enumerate(standings.items()):
        exact = (1 - standing.rate) / (1 + standing.rate)
        if not math.isnan(standing.ess):
            share = min(standing.ess / (len(standing.trace) - 1), 1.1)
            bar = {"color": SCHEME_COLOURS[scheme], "linewidth": 18, "solid_capstyle": "butt"}
            axes.plot([0, share], [-i, -i], **bar)
            axes.text(max(share, exact) + 0.04, -i, f"{standing.ess:,.0f}", va="center")
        axes.plot(exact, -i, "|", color=INK, markersize=24, markeredgewidth=2, clip_on=False)
    axes.set(xlim=(0, 1.55), ylim=(0.4 - len(standings), 0.6), xticks=[0, 0.5, 1])
    axes.set_yticks(-np.arange(len(standings)), [scheme.upper() for scheme in standings])
    axes.set(title="Effective draws (ESS)", xlabel="Per sweep (| is exact)")
