"""The panel that compares priors for a covariance matrix."""

from collections.abc import Mapping
from typing import Any, ClassVar

from spmcmc.lessons.pictures.priors import (
    BOXES,
    draw_bands,
    draw_covariances,
    draw_priors,
    set_up_bands,
)
from spmcmc.lessons.priors import prior_code, prior_lesson
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Arrangement, Canvas
from spmcmc.widgets.lesson_panel import LessonPanel, Preset
from spmcmc.widgets.panel import Guide

BANDS = Arrangement(BOXES, set_up_bands)
RESCALED_VIEWS = {"covariances": draw_covariances, "priors": draw_priors}


class PriorPanel(LessonPanel):
    """Kriging and four priors on K fill a gap in a transect: section 4 of Kang and Cressie (2011).

    Keywords: `preset`, or any of `gap_start`, `gap_width`, `noise_variance`, `fine_share`, `source`
    ("moments", "em", "unstructured" or "truth"), `seed` and `view` ("bands", "covariances" or
    "priors").

    Examples
    --------
    >>> from spmcmc.widgets import PriorPanel
    >>> panel = PriorPanel(gap_width=80)
    >>> panel.set(view="covariances")
    """

    guide = Guide(
        "Priors for a covariance matrix",
        "Move the gap, and compare how the five methods fill it.",
        "The field along a line is a sum of 32 wavelets. K is the covariance matrix of their "
        "weights, and K̂ an estimate of it. Kriging takes K̂ as known, and the other four methods "
        "give K a prior. σε² is the noise's variance, and σξ² that of detail too fine for "
        "wavelets.",
        "Five methods side by side on a line with a gap in its data.",
    )
    _main = "gap_width", "seed", "view"
    _incidental = ("seed",)
    presets: ClassVar[Mapping[str, Preset]] = {
        "A wide gap": Preset(
            "Where there are data, every method agrees. In the gap, each can only repeat what it "
            "believes about K. Change its width, and compare their bands.",
            {"gap_start": 70, "gap_width": 110},
            ("gap_width", "gap_start"),
        ),
        "What each prior believes": Preset(
            "Here are three fields from each prior. The priors are not blind: the first two take "
            "their size from the data, and the last two their shape from K̂. Change where K̂ comes "
            "from.",
            {"view": "priors"},
            ("source",),
        ),
        "One field, 528 unknowns": Preset(
            "A single field cannot tell us a whole matrix. Left unstructured, EM heads for one "
            "large eigenvalue and little else. Compare the other sources of K̂.",
            {"source": "unstructured", "view": "covariances"},
            ("source",),
        ),
        "If K were known": Preset(
            "With the true K, kriging is best on average, yet on any one field it can come last. "
            "Step through some seeds, and keep count.",
            {"source": "truth"},
            ("seed",),
        ),
    }

    def __init__(self, **settings: Any):
        sources = {
            "Method of moments": "moments",
            "EM, block exponential": "em",
            "EM, unstructured": "unstructured",
            "The true K": "truth",
        }
        views = {
            "Bands and errors": "bands",
            "K and its eigenvalues": "covariances",
            "Prior draws": "priors",
        }
        sliders = {
            "gap_start": controls.slider("Gap starts at", 95, 1, 250, 1),
            "gap_width": controls.slider("Gap width", 51, 5, 200, 1),
            "noise_variance": controls.log_slider("Noise variance σε²", 0.1, -2, 0),
            "fine_share": controls.slider("Fine-scale share σξ²", 0.05, 0, 0.5, 0.01),
        }
        own = {
            **sliders,
            "source": controls.menu("Source of K̂", sources),
            "seed": controls.seed(),
            "view": controls.menu("Show", views),
        }
        self._progress = controls.progress_bar()
        self._fitted: dict[str, Any] = {}
        super().__init__(Canvas(440), own, settings, [self._progress])

    @property
    def code(self) -> str:
        return prior_code(self.settings) + self._figure_code()

    def _update(self, settings: Mapping[str, Any]) -> None:
        chosen = {name: value for name, value in settings.items() if name != "view"}
        if chosen != self._fitted:
            self._say_fitting()
            self._progress.value, self._progress.layout.visibility = 0, None
            try:
                self._lesson = prior_lesson(
                    chosen, lambda done: setattr(self._progress, "value", done)
                )
            finally:
                self._progress.layout.visibility = "hidden"
            self._fitted = chosen
        if settings["view"] in RESCALED_VIEWS:
            with self._canvas.fresh() as figure:
                RESCALED_VIEWS[settings["view"]](figure, self._lesson)
        else:
            with self._canvas.frame(BANDS) as axes:
                draw_bands(axes, self._lesson)
        self._say(self._lesson.sentence(settings["view"]))
