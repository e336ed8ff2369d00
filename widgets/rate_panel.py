"""The panel for exact convergence rates."""

from collections.abc import Mapping
from typing import Any, ClassVar

from spmcmc.lessons.pictures.rates import draw_rate_lesson, set_up_rate_lesson
from spmcmc.lessons.rates import rate_code, rate_lesson
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Canvas
from spmcmc.widgets.panel import LessonPanel, Preset

BOXES = {"sites": (40, 56, 270, 270), "strength": (405, 56, 345, 270), "ratio": (800, 56, 340, 270)}


class RatePanel(LessonPanel):
    """Which parameterisation converges faster, and why: section 3 of Bass and Sahu (2016).

    Keywords: `preset`, or any of `variance_ratio`, `family`, `range`, `nu`, `power`, `rho`,
    `taper`, `anisotropy`, `angle`, `sites`, `layout`, `seed`, `varying`, `covariate_scale`,
    `prior_precision` and `blocks`.
    """

    presets: ClassVar[Mapping[str, Preset]] = {
        "No correlation": Preset(
            "With independent effects the two rates add up to 1. Drag the variance ratio through "
            "1, and the winner changes.",
            {"range": 0},
        ),
        "Noisy data": Preset(
            "The data barely see each effect, so a centred one clings to θ and holds it back.",
            {"variance_ratio": 0.01, "range": 0.2},
        ),
        "Correlation helps centring": Preset(
            "The data are still noisy, but neighbours now pool what they know. Drag the range "
            "down to see the lead change hands.",
            {"variance_ratio": 0.1, "range": 1.2},
        ),
        "Smoothness hurts both": Preset(
            "A smooth process all but fixes its own mean. Lower the smoothness to 0.5, and watch "
            "the centred rate fall.",
            {"family": "matern", "nu": 2.5, "range": 1.2, "variance_ratio": 0.1},
        ),
        "Tapering": Preset(
            "A taper removes correlation, which hurts centring and helps non-centring. Switch it "
            "off to compare.",
            {"taper": 1, "range": 0.8, "variance_ratio": 0.1},
        ),
        "A covariate's units": Preset(
            "Multiplying a covariate by 10 acts like multiplying the variance ratio by 100. Drag "
            "its scale up.",
            {"varying": "slope", "covariate_scale": 0.1},
        ),
        "One site at a time": Preset(
            "Correlated effects hardly move when updated singly. Choose another blocking to see "
            "what drawing them together buys.",
            {"blocks": "site", "range": 1.0},
        ),
    }

    def __init__(self, **settings: Any):
        layouts = {name.capitalize(): name for name in ("random", "grid", "clustered", "line")}
        varying = {"Intercept": "intercept", "Slope of a covariate": "slope", "Both": "both"}
        precisions = {"0 (flat prior)": 0, **{f"{v:g}": v for v in (0.01, 0.1, 1, 10, 100)}}
        blocks = {"All effects together": "joint", "Each process": "process", "Each site": "site"}
        own = {
            "variance_ratio": controls.variance_ratio(),
            **controls.correlation_controls(),
            "sites": controls.slider("Number of sites n", 40, 2, 150, 1),
            "layout": controls.menu("Layout of sites", layouts),
            "seed": controls.seed(),
            "varying": controls.menu("What varies", varying),
            "covariate_scale": controls.log_slider("Covariate scale sdₓ", 1, -1, 1),
            "prior_precision": controls.menu("Prior precision 1/v", precisions),
            "blocks": controls.menu("Blocking", blocks),
        }
        canvas = Canvas(390)
        canvas.set_up(BOXES, set_up_rate_lesson)
        super().__init__(canvas, own, settings)

    @property
    def code(self) -> str:
        return rate_code(self.settings) + self._figure_code()

    def _update(self, settings: Mapping[str, Any]) -> None:
        controls.show_relevant_correlation_controls(self.controls)
        self.controls["covariate_scale"].disabled = settings["varying"] == "intercept"
        self.controls["seed"].disabled = settings["layout"] in ("grid", "line")
        lesson = rate_lesson(settings)
        with self._canvas.frame() as axes:
            draw_rate_lesson(axes, lesson)
        self._say(lesson.sentence)
