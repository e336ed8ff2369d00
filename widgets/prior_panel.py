"""The panel that compares priors for a covariance matrix."""

from collections.abc import Mapping
from typing import Any, ClassVar

import ipywidgets as ui

from spmcmc.lessons.pictures.priors import (
    BOXES,
    draw_bands,
    draw_covariances,
    draw_priors,
    set_up_bands,
)
from spmcmc.lessons.priors import prior_code, prior_lesson
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Canvas
from spmcmc.widgets.panel import LessonPanel, Preset

RESCALED_VIEWS = {"covariances": draw_covariances, "priors": draw_priors}


class PriorPanel(LessonPanel):
    """Kriging and four priors on K fill a gap in a transect: section 4 of Kang and Cressie (2011).

    Keywords: `preset`, or any of `gap_start`, `gap_width`, `noise_variance`, `fine_share`, `source`
    ("moments", "em", "unstructured" or "truth"), `seed` and `view` ("bands", "covariances" or
    "priors").
    """

    presets: ClassVar[Mapping[str, Preset]] = {
        "If K were known": Preset(
            "With the true K, kriging is best on average, yet on any one field it can come last. "
            "Step through some seeds, and keep count.",
            {"source": "truth"},
        ),
        "One field, 528 unknowns": Preset(
            "A single field cannot tell us a whole matrix. Left unstructured, EM heads for one "
            "large eigenvalue and little else.",
            {"source": "unstructured", "view": "covariances"},
        ),
        "A wide gap": Preset(
            "Where there are data, every method agrees. In the gap, each can only repeat what it "
            "believes about K.",
            {"gap_start": 70, "gap_width": 110},
        ),
        "What each prior believes": Preset(
            "Three fields from each prior, before any data. Which look like the truth?",
            {"view": "priors"},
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
        for slider in sliders.values():
            slider.continuous_update = False  # each change refits five models
        own = {
            **sliders,
            "source": controls.menu("Source of K̂", sources),
            "seed": controls.seed(),
            "view": controls.menu("Show", views),
        }
        self._progress = ui.FloatProgress(max=1, layout=ui.Layout(margin="2px 24px"))
        self._fitted: dict[str, Any] = {}
        self._view = ""
        super().__init__(Canvas(440), own, settings, [self._progress])

    @property
    def code(self) -> str:
        return prior_code(self.settings) + self._figure_code()

    def _update(self, settings: Mapping[str, Any]) -> None:
        chosen = {name: value for name, value in settings.items() if name != "view"}
        if chosen != self._fitted:
            self._progress.value, self._progress.layout.visibility = 0, None
            try:
                self._lesson = prior_lesson(
                    chosen, lambda done: setattr(self._progress, "value", done)
                )
            finally:
                self._progress.layout.visibility = "hidden"
            self._fitted = chosen
        last, self._view = self._view, settings["view"]
        if self._view in RESCALED_VIEWS:
            with self._canvas.fresh() as figure:
                RESCALED_VIEWS[self._view](figure, self._lesson)
        else:
            if last != self._view:
                self._canvas.set_up(BOXES, set_up_bands)
            with self._canvas.frame() as axes:
                draw_bands(axes, self._lesson)
        self._say(self._lesson.sentence)
