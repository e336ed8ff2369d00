"""The panel for correlation functions."""

from collections.abc import Mapping
from typing import Any, ClassVar

from spmcmc.lessons.field import field_code, field_lesson
from spmcmc.lessons.pictures.field import draw_field_lesson, set_up_field_lesson
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Canvas
from spmcmc.widgets.panel import LessonPanel, Preset

BOXES = {"curve": (50, 58, 350, 320), "contours": (450, 58, 320, 320), "field": (820, 58, 320, 320)}


class CorrelationPanel(LessonPanel):
    """A correlation function, a field drawn from it, and how close its matrix is to singular.

    Keywords: `preset`, or any of `family`, `range`, `nu`, `power`, `rho`, `taper`, `anisotropy`,
    `angle`, `sites` and `seed`.
    """

    presets: ClassVar[Mapping[str, Preset]] = {
        "Rough to smooth": Preset(
            "Raise the smoothness. The curve changes little, and mostly near zero, yet the field "
            "is transformed.",
            {"family": "matern", "nu": 0.5, "range": 0.6},
        ),
        "Too smooth to invert": Preset(
            "Neighbouring sites predict each other almost exactly. Add sites, and the matrix runs "
            "out of digits.",
            {"family": "squared-exponential", "range": 0.7, "sites": 60},
        ),
        "A prevailing direction": Preset(
            "With α below 1, correlation reaches further along the angle ψ, and the field streaks.",
            {"family": "matern", "range": 0.15, "anisotropy": 0.25, "angle": 45},
        ),
        "Tapering": Preset(
            "A taper sets distant correlations to zero. It also weakens near ones, which improves "
            "the condition number.",
            {"family": "matern", "range": 0.8, "taper": 0.5},
        ),
    }

    def __init__(self, **settings: Any):
        own = {
            **controls.correlation_controls(),
            "sites": controls.slider("Number of sites n", 40, 2, 300, 1),
            "seed": controls.seed(),
        }
        canvas = Canvas(410)
        canvas.set_up(BOXES, set_up_field_lesson)
        super().__init__(canvas, own, settings)

    @property
    def code(self) -> str:
        return field_code(self.settings) + self._figure_code()

    def _update(self, settings: Mapping[str, Any]) -> None:
        controls.show_relevant_correlation_controls(self.controls)
        lesson = field_lesson(settings)
        with self._canvas.frame() as axes:
            draw_field_lesson(axes, lesson)
        self._say(lesson.sentence)
