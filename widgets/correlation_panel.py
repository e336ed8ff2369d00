"""The panel for correlation functions."""

from collections.abc import Mapping
from typing import Any, ClassVar

from spmcmc.lessons.field import field_code, field_lesson
from spmcmc.lessons.pictures.field import draw_field_lesson, set_up_field_lesson
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Arrangement, Canvas
from spmcmc.widgets.lesson_panel import LessonPanel, Preset
from spmcmc.widgets.panel import Guide

BOXES = {"curve": (50, 58, 350, 320), "contours": (450, 58, 320, 320), "field": (820, 58, 320, 320)}
ARRANGEMENT = Arrangement(BOXES, set_up_field_lesson)


class CorrelationPanel(LessonPanel):
    """A correlation function, a field drawn from it, and how close its matrix is to singular.

    Keywords: `preset`, or any of `family`, `range`, `nu`, `power`, `rho`, `taper`, `anisotropy`,
    `angle`, `sites` and `seed`.

    Examples
    --------
    >>> from spmcmc.widgets import CorrelationPanel
    >>> panel = CorrelationPanel(family="matern")
    >>> panel.set(nu=2.5, range=0.3)
    """

    guide = Guide(
        "Correlation: how alike are nearby places?",
        "Choose a family and move its range, and watch what becomes of the field.",
        "A field is one random surface, here on a square of side 1. The range d₀ is the distance "
        "at which correlation falls to 0.05. The smoothness ν says how gently the field bends. "
        "With anisotropy α, distances along the angle ψ count α times.",
        "A correlation curve, its contours round a point, and a random field that has it.",
    )
    _main = "range", "family", "seed"
    _incidental = ("seed",)
    presets: ClassVar[Mapping[str, Preset]] = {
        "Near things are alike": Preset(
            "Drag the range. A short one gives speckle, and a long one gives hills and valleys.",
            {"range": 0.3},
            ("range", "family"),
        ),
        "Rough to smooth": Preset(
            "Raise the smoothness. The curve changes little, and mostly near zero, yet the field "
            "is transformed.",
            {"family": "matern", "nu": 0.5, "range": 0.6},
            ("nu", "range"),
        ),
        "Too smooth to invert": Preset(
            "Neighbouring sites predict each other almost exactly. Add sites, and the matrix runs "
            "out of digits.",
            {"family": "squared-exponential", "range": 0.7, "sites": 60},
            ("sites",),
        ),
        "A prevailing direction": Preset(
            "With α below 1, correlation reaches further along the angle ψ, and the field streaks. "
            "Turn the angle.",
            {"family": "matern", "range": 0.15, "anisotropy": 0.25, "angle": 45},
            ("angle", "anisotropy", "range"),
        ),
        "Tapering": Preset(
            "A taper sets distant correlations to zero. It also weakens near ones, which improves "
            "the condition number. Try the other tapers.",
            {"family": "matern", "range": 0.8, "taper": 0.5},
            ("taper", "range"),
        ),
    }

    def __init__(self, **settings: Any):
        own = {
            **controls.correlation_controls(),
            "sites": controls.slider("Number of sites n", 40, 2, 300, 1),
            "seed": controls.seed(),
        }
        super().__init__(Canvas(410), own, settings)

    @property
    def code(self) -> str:
        return field_code(self.settings) + self._figure_code()

    def _update(self, settings: Mapping[str, Any]) -> None:
        controls.show_relevant_correlation_controls(self.controls)
        lesson = field_lesson(settings)
        with self._canvas.frame(ARRANGEMENT) as axes:
            draw_field_lesson(axes, lesson)
        self._say(lesson.sentence)
