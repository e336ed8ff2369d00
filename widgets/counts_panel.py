"""The panel on counts, proportions and positive data."""

from collections.abc import Mapping
from typing import Any, ClassVar

from spmcmc.lessons.counts import SIDE, counts_code, counts_lesson
from spmcmc.lessons.pictures.counts import draw_counts
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Canvas
from spmcmc.widgets.panel import LessonPanel, Preset


class CountsPanel(LessonPanel):
    """A hidden field seen through non-Gaussian data, as in Sengupta and Cressie (2013).

    Keywords: `preset`, or any of `family` ("poisson", "negative_binomial", "binomial" or "gamma"),
    `mean_count`, `sites` and `seed`.
    """

    presets: ClassVar[Mapping[str, Preset]] = {
        "A rare disease": Preset(
            "Most counts are zero, so each says little about its own cell. The centred step then "
            "crawls, and the non-centred one is nearly exact.",
            {"mean_count": 0.3, "sites": 1000},
        ),
        "Large counts": Preset(
            "Each count pins its own cell down. Now the non-centred step crawls, and the centred "
            "one is nearly exact.",
            {"mean_count": 300},
        ),
        "Few sites": Preset(
            "With few data the estimates are uncertain. Plug-in intervals treat them as known, "
            "and so come out narrower.",
            {"sites": 40, "mean_count": 2},
        ),
        "Yes or no": Preset(
            "One binary trial in every cell. The data look like noise, yet the field comes back.",
            {"family": "binomial", "mean_count": 0.5, "sites": SIDE**2},
        ),
    }

    def __init__(self, **settings: Any):
        families = {
            "Poisson": "poisson",
            "Negative binomial": "negative_binomial",
            "Binomial": "binomial",
            "Gamma": "gamma",
        }
        sliders = {
            "mean_count": controls.log_slider("Mean count", 5, -0.6, 3),
            "sites": controls.slider("Sample size", 300, 30, SIDE**2, 1),
        }
        for slider in sliders.values():
            slider.continuous_update = False  # each change refits the models
        own = {"family": controls.menu("Family", families), **sliders, "seed": controls.seed()}
        super().__init__(Canvas(460), own, settings)

    @property
    def code(self) -> str:
        return counts_code(self.settings) + self._figure_code()

    def _update(self, settings: Mapping[str, Any]) -> None:
        self._say("Fitting…")
        self._lesson = counts_lesson(settings)
        with self._canvas.fresh() as figure:
            draw_counts(figure, self._lesson)
        self._say(self._lesson.sentence)
