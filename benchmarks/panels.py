"""Milliseconds from a control's change to the new PNG, for every control at default sizes."""

import gc
from typing import Any

import ipywidgets as ui
import numpy as np

from benchmarks.common import timed
from spmcmc.widgets import (
    AnovaPanel,
    ChainPanel,
    CorrelationPanel,
    CountsPanel,
    LargeDataPanel,
    PriorPanel,
    RatePanel,
)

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
    return [control.value + k * control.step for k in range(1, 8)]


def report(title: str, seconds: dict[str, list[float]]) -> None:
    medians = {name: 1000 * np.median(times) for name, times in seconds.items()}
    slowest, worst = (
        max(seconds, key=lambda name: pick(seconds[name])) for pick in (np.median, max)
    )
    print(
        f"{title}: median {np.median([*medians.values()]):.0f} ms; slowest control {slowest}, "
        f"{medians[slowest]:.0f} ms; worst change {1000 * max(seconds[worst]):.0f} ms ({worst})"
    )


def counts() -> None:
    panel = CountsPanel()
    choices = {"mean_count": [0.5, 20, 5], "sites": [100, 1000, 400], "seed": [2, 3, 4]}
    choices["family"] = ["negative_binomial", "binomial", "gamma"]
    times = {k: [timed(panel.set, **{k: one})[1] for one in v] for k, v in choices.items()}
    report("CountsPanel", times)


def large_data() -> None:
    panel = LargeDataPanel()
    choices = {"seed": [2, 3, 4], "neighbors": [5, 10, 20], "resolutions": [1, 2, 3]}
    choices |= {"lattice": [10, 20, 40], "tiers": [1, 2, 4]}
    times = {k: [timed(panel.set, **{k: one})[1] for one in v] for k, v in choices.items()}
    times["view"] = [timed(panel.set, view=one)[1] for one in ("sd", "error", "mean")]
    report("LargeDataPanel", times)


if __name__ == "__main__":
    for kind in (RatePanel, ChainPanel, CorrelationPanel, AnovaPanel):
        seconds = {}
        for name in kind().controls:
            control = kind(**NEEDS.get(name, {})).controls[name]
            gc.collect()  # of the panels before, which a user would not have
            seconds[name] = [timed(setattr, control, "value", value)[1] for value in moves(control)]
        report(kind.__name__, seconds)
    prior = PriorPanel()
    choices = {"seed": range(2, 9), "source": ["em", "unstructured", "truth", "moments"]}
    choices["view"] = ["covariances", "priors", "bands"]
    times = {k: [timed(prior.set, **{k: one})[1] for one in v] for k, v in choices.items()}
    report("PriorPanel", times)
    panel = ChainPanel(asis=True, pcp=True)
    report(
        "ChainPanel playing",
        {f"{n} sweeps": [timed(panel.step, n)[1] for _ in range(90)] for n in (1, 100)},
    )
    counts()
    large_data()
