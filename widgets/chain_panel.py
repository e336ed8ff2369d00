"""The panel in which Gibbs samplers race."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

from spmcmc.lessons.pictures.race import HEIGHT, boxes, draw_course, draw_race, set_up_race
from spmcmc.lessons.race import LIMIT, Race
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Arrangement, Canvas, Scenery
from spmcmc.widgets.lesson_panel import Pointed, Preset
from spmcmc.widgets.panel import Guide
from spmcmc.widgets.picture import Gesture
from spmcmc.widgets.playing_panel import PlayingPanel

WAITING = (
    "Sweep 0. The rings are the posterior, and each chain can move only across or up and down. "
    "Which will forget its start first?"
)


@functools.cache
def _arrangement(schemes: tuple[str, ...]) -> Arrangement:
    pointing = dict.fromkeys(schemes, "A chain's plane. Click to start the chains there.")
    return Arrangement(boxes(schemes), set_up_race, pointing)


def _checked_start(start: Any, settings: Mapping[str, Any]) -> tuple[float, ...]:
    return controls.checked_point(start, "start", (-LIMIT, LIMIT), (-LIMIT, LIMIT))


class ChainPanel(PlayingPanel[Race]):
    """Real chains racing from one start, with their exact rates beside them.

    Keywords: `preset`, or any of `variance_ratio`, `range`, `sites`, `variances` ("known" or
    "sampled"), `seed`, `speed`, `asis` and `pcp`. `start` is a point of the planes, such as (3,
    -2).

    Examples
    --------
    >>> from spmcmc.widgets import ChainPanel
    >>> panel = ChainPanel(preset="Noisy data")
    >>> panel.step(100)
    """

    guide = Guide(
        "Gibbs samplers racing: to centre or not?",
        "Set the variance ratio, guess which chain will win, and press Play.",
        "The data are a mean θ, plus spatial effects β, plus noise. The centred sampler works with "
        "β + θ, and the non-centred one with β. δ is the effects' variance over the noise's. A "
        "sweep updates every unknown once, and the rate λ is the share of the error that it "
        "leaves.",
        "Each sampler's path over the posterior, with its trace, autocorrelation and efficiency.",
        "Click to move the start.",
    )
    _main = "variance_ratio", "speed"
    _watching = "speed", "asis", "pcp"
    _incidental = "speed", "start", "seed"
    _pointed: ClassVar = {"start": Pointed(_checked_start)}
    presets: ClassVar[Mapping[str, Preset]] = {
        "Clear signal": Preset(
            "The effects vary ten times as much as the noise. Which chain will reach the middle "
            "first? Guess, and then press Step or Play.",
            {"variance_ratio": 10},
            answer="The data pin down θ + β. Holding β still then leaves θ no room, so the "
            "non-centred chain creeps along a ridge.",
        ),
        "Noisy data": Preset(
            "Now the noise is a hundred times the effects. Will the same chain win?",
            {"variance_ratio": 0.01, "range": 0.1},
            answer="No. The prior pins β near zero, and it is the centred chain that is stuck on a "
            "ridge.",
        ),
        "Why choose?": Preset(
            "Here both have a ridge. Interweaving takes both their steps in each sweep, and "
            "partial centring one step between them. Will either do better?",
            {"variance_ratio": 0.2, "range": 0.3, "asis": True, "pcp": True, "speed": 5},
            answer="Both do. Interweaving crosses each ridge in turn, and partial centring removes "
            "the ridge altogether.",
        ),
        "Unknown variances": Preset(
            "No exact rate exists once the variances are sampled. Will the rate for known "
            "variances still pick the winner?",
            {"variance_ratio": 3.16, "variances": "sampled", "speed": 25},
            answer="It does. The rate for known variances is only a guide now, but a good one.",
        ),
    }

    def __init__(self, **settings: Any):
        own = {
            "variance_ratio": controls.variance_ratio(),
            "range": controls.effective_range(),
            "sites": controls.slider("Number of sites n", 40, 5, 150, 1),
            "variances": controls.menu("Variances", {"Known": "known", "Sampled": "sampled"}),
            "seed": controls.seed(),
            "speed": controls.speed("Sweeps per frame"),
            "asis": controls.checkbox("Add interweaving"),
            "pcp": controls.checkbox("Add partial centring"),
        }
        super().__init__(Canvas(HEIGHT), own, settings)

    @property
    def code(self) -> str:
        return self._race.code(self._schemes()) + self._figure_code()

    def _schemes(self) -> tuple[str, ...]:
        return "cp", "ncp", *(name for name in ("asis", "pcp") if self.controls[name].value)

    def _asks(self, preset: Preset | None) -> bool:
        return True

    def _start(self, settings: Mapping[str, Any]) -> Race:
        return Race(settings)

    def _on_gesture(self, gesture: Gesture) -> None:
        self.set(start=(round(gesture.x, 2), round(gesture.y, 2)))

    def _update(self, settings: Mapping[str, Any]) -> None:
        schemes, is_answered = self._schemes(), self._is_answered()
        race = self._race
        course = Scenery((race, is_answered), lambda axes: draw_course(axes, race, is_answered))
        with self._canvas.frame(_arrangement(schemes), course) as axes:
            draw_race(axes, {one: self._race.standing(one) for one in schemes}, is_answered)
        self._say(self._race.sentence(schemes) if is_answered else WAITING)
