"""The panel in which Gibbs samplers race."""

from collections.abc import Mapping
from typing import Any, ClassVar

import ipywidgets as ui

from spmcmc.lessons.pictures.race import draw_race, set_up_race
from spmcmc.lessons.race import MOST_SWEEPS, Race
from spmcmc.plots.style import SCHEME_NAMES
from spmcmc.runtime.checks import whole_number
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Canvas
from spmcmc.widgets.panel import LessonPanel, Preset

MILLISECONDS_PER_FRAME = 120
RESTARTING = ("variance_ratio", "range", "sites", "variances", "seed")
BOXES = {
    **{scheme: (62 + 290 * i, 280, 210, 182) for i, scheme in enumerate(SCHEME_NAMES)},
    "trace": (60, 52, 390, 140),
    "autocorrelation": (510, 52, 330, 140),
    "ess": (915, 52, 235, 140),
}


class ChainPanel(LessonPanel):
    """Real chains racing from one start, with their exact rates beside them.

    Keywords: `preset`, or any of `variance_ratio`, `range`, `sites`, `variances` ("known" or
    "sampled"), `seed`, `speed`, `asis` and `pcp`.
    """

    presets: ClassVar[Mapping[str, Preset]] = {
        "Clear signal": Preset(
            "The data pin down θ + β. Holding β still then leaves θ no room, so the non-centred "
            "chain creeps along a ridge.",
            {"variance_ratio": 10},
        ),
        "Noisy data": Preset(
            "Now the prior pins β near zero, and it is the centred chain that is stuck on a ridge.",
            {"variance_ratio": 0.01, "range": 0.1},
        ),
        "Why choose?": Preset(
            "Here both have a ridge. Interweaving takes both steps in each sweep, and partial "
            "centring removes the ridge altogether.",
            {"variance_ratio": 0.2, "range": 0.3, "asis": True, "pcp": True, "speed": 5},
        ),
        "Unknown variances": Preset(
            "No exact rate exists once the variances are sampled, but the one for known variances "
            "still picks the winner.",
            {"variance_ratio": 3.16, "variances": "sampled", "speed": 25},
        ),
    }

    def __init__(self, **settings: Any):
        narrow = {"indent": False, "layout": ui.Layout(width="190px", margin="2px 2px 2px 16px")}
        own = {
            "variance_ratio": controls.variance_ratio(),
            "range": controls.effective_range(),
            "sites": controls.slider("Number of sites n", 40, 5, 150, 1),
            "variances": controls.menu("Variances", {"Known": "known", "Sampled": "sampled"}),
            "seed": controls.seed(),
            "speed": controls.menu("Sweeps per frame", {str(n): n for n in (1, 5, 25, 100)}),
            "asis": ui.Checkbox(description="Add interweaving", **narrow),
            "pcp": ui.Checkbox(description="Add partial centring", **narrow),
        }
        # The browser keeps time, so the kernel is free between frames and needs no thread.
        self._clock = ui.Play(max=2**31 - 1, interval=MILLISECONDS_PER_FRAME)
        self._clock.layout.display = "none"
        self._clock.observe(lambda change: self._on_tick(), "value")
        actions = {
            ("Play", "play"): lambda: self._set_playing(True),
            ("Pause", "pause"): lambda: self._set_playing(False),
            ("Step", "step-forward"): self._on_step,
            ("Reset", "undo"): self.reset,
        }
        buttons = [controls.button(*look) for look in actions]
        for button, action in zip(buttons, actions.values(), strict=True):
            button.on_click(lambda button, action=action: action())
        self._raced: dict[str, Any] = {}
        self._stopped = False
        canvas = Canvas(490)
        canvas.set_up(BOXES, set_up_race)
        super().__init__(canvas, own, settings, [*buttons, self._clock])

    @property
    def code(self) -> str:
        steps = f"panel.step({self._race.sweeps})\n" if self._race.sweeps else ""
        return self._race.code(self._schemes()) + self._figure_code(steps)

    def step(self, sweeps: int = 1) -> None:
        """Advance every chain, and draw."""
        self._race.advance(whole_number(sweeps, "sweeps"))
        if self._race.sweeps == MOST_SWEEPS:
            self._set_playing(False)
        self._refresh()

    def reset(self) -> None:
        """Stop, and go back to the start."""
        self._set_playing(False)
        self._raced = {}
        self._refresh()

    def _set_playing(self, playing: bool) -> None:
        if playing:
            self._export.value = False  # a large picture for every frame would slow them
        self._clock.playing, self._stopped = playing, not playing

    def _on_tick(self) -> None:
        if not self._stopped:  # a tick may have been on its way when the user pressed Pause
            self.step(self.controls["speed"].value)

    def _on_step(self) -> None:
        self._set_playing(False)
        self.step()

    def _schemes(self) -> list[str]:
        return ["cp", "ncp", *(name for name in ("asis", "pcp") if self.controls[name].value)]

    def _update(self, settings: Mapping[str, Any]) -> None:
        chosen = {name: settings[name] for name in RESTARTING}
        if chosen != self._raced:
            self._race, self._raced = Race(chosen), chosen
        with self._canvas.frame() as axes:
            draw_race(axes, {scheme: self._race.standing(scheme) for scheme in self._schemes()})
        self._say(self._race.sentence(self._schemes()))
