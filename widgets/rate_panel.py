"""The panel for exact convergence rates."""

from collections.abc import Mapping
from typing import Any, ClassVar

from spmcmc.lessons.pictures.rates import draw_rate_lesson, set_up_rate_lesson
from spmcmc.lessons.rates import rate_code, rate_lesson, sites_of
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Arrangement, Canvas
from spmcmc.widgets.lesson_panel import LessonPanel, Pointed, Preset
from spmcmc.widgets.panel import Guide
from spmcmc.widgets.picture import Gesture

BOXES = {"sites": (40, 56, 270, 270), "strength": (405, 56, 345, 270), "ratio": (800, 56, 340, 270)}
ARRANGEMENT = Arrangement(BOXES, set_up_rate_lesson, {"sites": "The sites. Drag one to move it."})


def _checked_moves(moved: Any, settings: Mapping[str, Any]) -> tuple[tuple[float, ...], ...]:
    ranges = (0, settings["sites"] - 1), (0, 1), (0, 1)
    rows = controls.checked_points(moved, "moved", *ranges)
    return tuple((int(index), x, y) for index, x, y in rows)


class RatePanel(LessonPanel):
    """Which parameterisation converges faster, and why: section 3 of Bass and Sahu (2016).

    Keywords: `preset`, or any of `variance_ratio`, `family`, `range`, `nu`, `power`, `rho`,
    `taper`, `anisotropy`, `angle`, `sites`, `layout`, `seed`, `varying`, `covariate_scale`,
    `prior_precision` and `blocks`. `moved` lists the sites that were dragged, as (number, x, y).

    Examples
    --------
    >>> from spmcmc.widgets import RatePanel
    >>> panel = RatePanel(preset="Tapering")
    >>> panel.settings["taper"]
    1
    """

    guide = Guide(
        "Convergence rates: the winner, known in advance",
        "Move the variance ratio and the range, and watch which sampler's rate is the lower.",
        "The data are a mean θ, plus spatial effects β, plus noise. δ is the effects' variance "
        "over the noise's. d₀ is the distance at which correlation falls to 0.05. A sweep updates "
        "every unknown once, and the rate λ is the share of a chain's error that a sweep leaves.",
        "A map of the sites, and four samplers' rates against the range and the variance ratio.",
        "You can drag the sites.",
    )
    _main = "variance_ratio", "range", "sites"
    _pointed: ClassVar = {"moved": Pointed(_checked_moves, ("sites", "layout", "seed"))}
    _incidental = ("moved",)

    presets: ClassVar[Mapping[str, Preset]] = {
        "No correlation": Preset(
            "With independent effects the two rates add up to 1. Drag the variance ratio through "
            "1, and the winner changes.",
            {"range": 0},
            ("variance_ratio", "sites"),
        ),
        "Noisy data": Preset(
            "At a low variance ratio the data barely see each effect, so a centred one clings to θ "
            "and holds it back. Raise the ratio to free it.",
            {"variance_ratio": 0.01, "range": 0.2},
            ("variance_ratio",),
        ),
        "Correlation helps centring": Preset(
            "The data are noisy, but with a long range neighbours pool what they know. Drag the "
            "range down to see the lead change hands.",
            {"variance_ratio": 0.1, "range": 1.2},
            ("range",),
        ),
        "Smoothness hurts both": Preset(
            "A smooth process all but fixes its own mean. Lower the smoothness to 0.5, and watch "
            "the centred rate fall.",
            {"family": "matern", "nu": 2.5, "range": 1.2, "variance_ratio": 0.1},
            ("nu",),
        ),
        "Tapering": Preset(
            "A taper removes correlation, which hurts centring and helps non-centring. Switch it "
            "off to compare.",
            {"taper": 1, "range": 0.8, "variance_ratio": 0.1},
            ("taper",),
        ),
        "A covariate's units": Preset(
            "Multiplying a covariate by 10 acts like multiplying the variance ratio by 100. Drag "
            "its scale up.",
            {"varying": "slope", "covariate_scale": 0.1},
            ("covariate_scale", "variance_ratio"),
        ),
        "One site at a time": Preset(
            "Correlated effects hardly move when updated singly. Choose another blocking to see "
            "what drawing them together buys.",
            {"blocks": "site", "range": 1.0},
            ("blocks",),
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
        self._held: int | None = None
        super().__init__(Canvas(390), own, settings)

    @property
    def code(self) -> str:
        return rate_code(self.settings) + self._figure_code()

    def _on_gesture(self, gesture: Gesture) -> None:
        settings = self.settings
        if gesture.kind == "grab":
            self._held = self._canvas.nearest(gesture, sites_of(settings))
        elif gesture.kind == "drag" and self._held is not None:
            others = [row for row in settings.get("moved", ()) if row[0] != self._held]
            self.set(moved=[*others, (self._held, round(gesture.x, 3), round(gesture.y, 3))])

    def _update(self, settings: Mapping[str, Any]) -> None:
        controls.show_relevant_correlation_controls(self.controls)
        self.controls["covariate_scale"].disabled = settings["varying"] == "intercept"
        self.controls["seed"].disabled = settings["layout"] in ("grid", "line")
        lesson = rate_lesson(settings)
        with self._canvas.frame(ARRANGEMENT) as axes:
            draw_rate_lesson(axes, lesson)
        self._say(lesson.sentence)
