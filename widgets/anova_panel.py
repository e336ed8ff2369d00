"""The panel that maps the effects of scenario and period on warming."""

from collections.abc import Mapping
from typing import Any, ClassVar

from spmcmc.lessons import climate
from spmcmc.lessons.pictures.climate import (
    BOXES,
    draw_climate_lesson,
    draw_contrast,
    set_up_climate_lesson,
)
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Arrangement, Canvas, Scenery
from spmcmc.widgets.lesson_panel import LessonPanel, Preset
from spmcmc.widgets.panel import Guide
from spmcmc.widgets.picture import Gesture

POINTING = {f"map {k}": "A map. Click to choose the pixel." for k in range(4)}
ARRANGEMENT = Arrangement(BOXES, set_up_climate_lesson, POINTING)


class AnovaPanel(LessonPanel):
    """A spatial ANOVA of `sp.datasets.climate()`: any mean, effect or contrast, and one pixel.

    Keywords: `preset`, or any of `scenario` ("average", a level, "A1B − E1" or "effect of A1B"),
    `period` ("average", a level, "late − early" or "effect of" a level), `threshold`, `lon`, `lat`.

    Examples
    --------
    >>> from spmcmc.widgets import AnovaPanel
    >>> panel = AnovaPanel(preset="The paths part")
    >>> panel.set(threshold=3, lon=-105, lat=40)
    """

    guide = Guide(
        "Comparing fields: where do climate scenarios disagree?",
        "Choose a scenario and a period, or a difference between them, and move the threshold.",
        "The maps show warming over North America. A1B is a scenario of high emissions, and E1 one "
        "of deep cuts. The raw map is the climate model's output, and the posterior mean smooths "
        "it. Below, one pixel's warming is split into each factor's effect and their interaction.",
        "Four maps of North America, above the effects of scenario and period at one pixel.",
        "Click a map to choose the pixel.",
    )
    _main = "threshold", "scenario", "period"
    _incidental = "lon", "lat"
    presets: ClassVar[Mapping[str, Preset]] = {
        "Two degrees": Preset(
            "Even with deep cuts in emissions, most of the continent passes 2 °C late in the "
            "century. Most of the ocean does not. Move the threshold.",
            {"scenario": "E1", "period": climate.LATE},
            ("threshold",),
        ),
        "Too early to tell": Preset(
            "Until 2039 the scenarios differ by less than a degree. Weather that neighbours share "
            "could do as much, so these intervals are too sure.",
            {"scenario": "A1B − E1", "period": climate.EARLY, "threshold": 0},
            ("threshold",),
        ),
        "The paths part": Preset(
            "By the end of the century A1B is warmer everywhere, and by most in the north. Raise "
            "the threshold to find where.",
            {"scenario": "A1B − E1", "period": climate.LATE},
            ("threshold",),
        ),
        "An interaction": Preset(
            "An effect of both factors is their interaction: what this cell has beyond the grand "
            "mean and the two main effects.",
            {"scenario": "effect of A1B", "period": f"effect of {climate.LATE}", "threshold": 0.5},
            ("threshold",),
        ),
    }

    def __init__(self, **settings: Any):
        own = {
            "scenario": controls.menu("Scenario", {name: name for name in climate.SCENARIOS}),
            "period": controls.menu("Period", {name: name for name in climate.TIMES}),
            "threshold": controls.slider("Threshold, °C", 2.0, -2, 8, 0.1),
            "lon": controls.slider("Pixel's longitude", -90.0, -135, -45, 1.875),
            "lat": controls.slider("Pixel's latitude", 45.0, 15, 60, 1.25),
        }
        own["lon"].readout_format = ".1f"
        super().__init__(Canvas(494), own, settings)

    @property
    def code(self) -> str:
        return climate.climate_code(self.settings) + self._figure_code()

    def _on_gesture(self, gesture: Gesture) -> None:
        place = {"lon": gesture.x, "lat": gesture.y}
        self.set(None, **{k: controls.snapped(self.controls[k], v) for k, v in place.items()})

    def _update(self, settings: Mapping[str, Any]) -> None:
        self._lesson = lesson = climate.climate_lesson(settings)
        contrast = settings["scenario"], settings["period"]
        maps = Scenery(contrast, lambda axes: draw_contrast(axes, lesson))
        with self._canvas.frame(ARRANGEMENT, maps) as axes:
            draw_climate_lesson(axes, self._lesson)
        self._say(self._lesson.sentence)
