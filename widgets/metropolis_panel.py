"""The panel in which a Metropolis chain proposes, accepts and rejects."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

from spmcmc.lessons.metropolis import SHOWN, MetropolisRace
from spmcmc.lessons.pictures.metropolis import (
    HEIGHT,
    boxes,
    draw_metropolis,
    draw_posterior,
    set_up_metropolis,
)
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Arrangement, Canvas, Scenery
from spmcmc.widgets.lesson_panel import Pointed, Preset
from spmcmc.widgets.panel import Guide
from spmcmc.widgets.picture import Gesture
from spmcmc.widgets.playing_panel import PlayingPanel


@functools.cache
def _arrangement(chains: tuple[str, ...]) -> Arrangement:
    label = "The posterior. Click to start the chain there, or drag to move the prior."
    return Arrangement(boxes(chains), set_up_metropolis, dict.fromkeys(chains, label))


def _checked_start(start: Any, settings: Mapping[str, Any]) -> tuple[float, ...]:
    ranges = ((0.99 * 10**low, 1.01 * 10**high) for low, high in SHOWN)
    return controls.checked_point(start, "start", *ranges)


class MetropolisPanel(PlayingPanel[MetropolisRace]):
    """Metropolis chains on the posterior of a range and a variance, for real heights.

    Keywords: `preset`, or any of `step_factor`, `speed`, `fitted` (adds a chain with the library's
    fitted proposal), `prior_range` and `prior_variance` (the prior's medians), `prior_factor`,
    `sites` and `seed`. `start` is a range and a variance. A factor is exp of an sd on the log
    scale.

    Examples
    --------
    >>> from spmcmc.widgets import MetropolisPanel
    >>> panel = MetropolisPanel(step_factor=1.5, fitted=True)
    >>> panel.step(500)
    """

    guide = Guide(
        "Metropolis: drawing from a posterior",
        "Set the size of a step, press Play, and watch the histograms fill the posterior.",
        "The data are the kriging lesson's heights, and the unknowns their range and variance (the "
        "partial sill). The prior is what we believe before the data, and the posterior after. A "
        "step multiplies or divides by about its factor. ESS is the draws' worth in independent "
        "ones.",
        "A chain's path over a posterior and its prior, with histograms and a trace of its draws.",
        "Click to move the start, or drag the prior.",
    )
    _main = "step_factor", "speed"
    _watching = ("speed",)
    _incidental = "speed", "start", "seed"
    _pointed: ClassVar = {"start": Pointed(_checked_start)}
    presets: ClassVar[Mapping[str, Preset]] = {
        "One step at a time": Preset(
            "Press Step a few times. The chain proposes a point nearby, and always goes uphill but "
            "only sometimes down. Then press Play.",
            {},
        ),
        "Timid steps": Preset(
            "Tiny steps will nearly all be accepted. Is that good?",
            {"step_factor": 1.1, "speed": 5},
            answer="No. The chain hardly moves, so a thousand draws are worth only a handful.",
        ),
        "Bold steps": Preset(
            "Huge steps could cross the posterior at once. Will they?",
            {"step_factor": 30, "speed": 5},
            answer="Seldom. Nearly all land far off and are rejected, so the chain stands still.",
        ),
        "Find the best step": Preset(
            "Try several sizes of step, and compare the ESS after a thousand. The best accepts "
            "about a third of what it proposes.",
            {"step_factor": 1.3, "speed": 25},
            ("step_factor",),
        ),
        "A fitted proposal": Preset(
            "spmcmc first learns the posterior's rough shape, and then proposes from all of it at "
            "once. How much better can that do than a well-tuned walk?",
            {"fitted": True, "speed": 5},
            answer="Several times better, with no step to tune: each accepted proposal is a fresh "
            "start. Learning the shape cost about 200 evaluations.",
        ),
        "The prior's pull": Preset(
            "With few sites, the posterior follows the prior. Move the prior's range, and then add "
            "sites to loosen its hold.",
            {"sites": 8, "prior_factor": 2, "speed": 25},
            ("prior_range", "sites", "prior_variance", "prior_factor"),
        ),
    }

    def __init__(self, **settings: Any):
        own = {
            "step_factor": controls.log_slider("Step, as a factor", 2, 0.02, 1.62),
            "speed": controls.speed("Steps per frame"),
            "fitted": controls.checkbox("Add the fitted proposal"),
            "prior_range": controls.log_slider("Prior's range", 0.5, -1.5, 1),
            "prior_variance": controls.log_slider("Prior's variance", 1, -1, 1.5),
            "prior_factor": controls.slider("Prior's spread, factor", 3.0, 1.5, 5, 0.1),
            "sites": controls.slider("Number of sites", 50, 5, 80, 1),
            "seed": controls.seed(),
        }
        super().__init__(Canvas(HEIGHT), own, settings or {"preset": next(iter(self.presets))})

    @property
    def code(self) -> str:
        return self._race.code() + self._figure_code()

    def _start(self, settings: Mapping[str, Any]) -> MetropolisRace:
        return MetropolisRace(settings)

    def _on_gesture(self, gesture: Gesture) -> None:
        place = {"prior_range": 10**gesture.x, "prior_variance": 10**gesture.y}
        if gesture.kind == "click":
            self.set(start=[float(f"{value:.3g}") for value in place.values()])
        elif gesture.kind == "drag":
            self.set(None, **{k: controls.snapped(self.controls[k], v) for k, v in place.items()})

    def _update(self, settings: Mapping[str, Any]) -> None:
        posterior = self._race.posterior
        scenery = Scenery(posterior, lambda axes: draw_posterior(axes, posterior))
        with self._canvas.frame(_arrangement(tuple(self._race.trails)), scenery) as axes:
            draw_metropolis(axes, self._race)
        self._say(self._race.sentence())
