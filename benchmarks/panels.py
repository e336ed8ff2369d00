"""Milliseconds from a control's change, or a drag, to the new PNG, at default sizes.

Name `quick` or `refitting` to time only those panels.
"""

import gc
import sys
from typing import Any

import ipywidgets as ui
import numpy as np

from benchmarks.common import timed
from benchmarks.manual import publish
from spmcmc.widgets import (
    AnovaPanel,
    ChainPanel,
    CorrelationPanel,
    CountsPanel,
    KrigingPanel,
    LargeDataPanel,
    MetropolisPanel,
    PriorPanel,
    RatePanel,
)
from spmcmc.widgets.panel import canvas_of
from spmcmc.widgets.picture import Gesture

# Each panel's first settings, and where a drag begins.
QUICK = {
    "CorrelationPanel": (CorrelationPanel, {}, None),
    "KrigingPanel, on a line": (
        KrigingPanel,
        {"preset": "Between the observations"},
        ("data", 0.2, 0.6),
    ),
    "KrigingPanel, on a map": (
        KrigingPanel,
        {"preset": "Fit the variogram by eye"},
        ("data", 0.5, 0.5),
    ),
    "MetropolisPanel": (MetropolisPanel, {}, ("walk", -0.3, 0)),
    "ChainPanel": (ChainPanel, {}, ("cp", 1, 1)),
    "RatePanel": (RatePanel, {}, ("sites", 0.51, 0.95)),
    "AnovaPanel": (AnovaPanel, {}, ("map 0", -90, 30)),
}
# What must be chosen before a control has any effect.
NEEDS = {
    "nu": {"family": "matern"},
    "power": {"family": "powered-exponential"},
    "rho": {"family": "equicorrelated"},
    "angle": {"anisotropy": 2},
    "covariate_scale": {"varying": "slope"},
}


def moves(control: Any) -> list[Any]:
    if isinstance(control, ui.Checkbox):
        return [True, False] * 3
    if isinstance(control, ui.Dropdown):
        return [value for _, value in reversed(control.options)] * 3
    if isinstance(control, ui.FloatLogSlider):
        return [control.value * control.base ** (k * control.step) for k in range(1, 8)]
    step = control.step if control.value + 7 * control.step <= control.max else -control.step
    return [
        control.value + k * step for k in range(1, 8) if control.value + k * step >= control.min
    ]


def summary(title: str, seconds: dict[str, list[float]]) -> dict[str, str]:
    medians = [np.median(times) for times in seconds.values()]
    figures = {
        "Median control": np.median(medians),
        "Slowest control": max(medians),
        "Worst single change": max(map(max, seconds.values())),
    }
    return {"Panel": title} | {name: f"{1000 * one:,.0f} ms" for name, one in figures.items()}


def counts() -> dict[str, str]:
    panel = CountsPanel()
    choices = {"mean_count": [0.5, 20, 5], "sites": [100, 1000, 400], "seed": [2, 3, 4]}
    choices["family"] = ["negative_binomial", "binomial", "gamma"]
    times = {k: [timed(panel.set, **{k: one})[1] for one in v] for k, v in choices.items()}
    return summary("CountsPanel", times)


def large_data() -> dict[str, str]:
    panel = LargeDataPanel()
    choices = {"seed": [2, 3, 4], "neighbors": [5, 10, 20], "resolutions": [1, 2, 3]}
    choices |= {"lattice": [10, 20, 40], "tiers": [1, 2, 4]}
    times = {k: [timed(panel.set, **{k: one})[1] for one in v] for k, v in choices.items()}
    times["view"] = [timed(panel.set, view=one)[1] for one in ("sd", "error", "mean")]
    return summary("LargeDataPanel", times)


def drags(panel: Any, region: str, x: float, y: float) -> list[float]:
    tell = canvas_of(panel).image.on_gesture
    tell(Gesture("grab", region, x, y))
    shares = 1 - 0.06 * np.arange(1, 8)
    return [timed(tell, Gesture("drag", region, x * share, y * share))[1] for share in shares]


def quick() -> None:
    rows = []
    for title, (kind, settings, grabbed) in QUICK.items():
        panel, seconds = kind(**settings), {}
        first = panel.settings
        gc.collect()  # of the panels before, which a user would not have
        for name, control in panel.controls.items():
            if name != "posterior":  # which fits a model
                panel.set(**first | NEEDS.get(name, {}))
                seconds[name] = [timed(setattr, control, "value", one)[1] for one in moves(control)]
        if grabbed:
            panel.set(**first)
            seconds["a drag"] = drags(panel, *grabbed)
        rows.append(summary(title, seconds))
    for panel in (ChainPanel(asis=True, pcp=True), MetropolisPanel(fitted=True)):
        frames = {f"{n} sweeps": [timed(panel.step, n)[1] for _ in range(90)] for n in (1, 100)}
        rows.append(summary(f"{type(panel).__name__}, a frame with every chain", frames))
    publish("panels quick", rows)


def refitting() -> None:
    prior = PriorPanel()
    choices = {"seed": range(2, 9), "source": ["em", "unstructured", "truth", "moments"]}
    choices["view"] = ["covariances", "priors", "bands"]
    times = {k: [timed(prior.set, **{k: one})[1] for one in v] for k, v in choices.items()}
    publish("panels refitting", [counts(), summary("PriorPanel", times), large_data()])


if __name__ == "__main__":
    for part in sys.argv[1:] or ("quick", "refitting"):
        {"quick": quick, "refitting": refitting}[part]()
