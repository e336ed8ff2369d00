"""The panel on counts, proportions and positive data."""

from collections.abc import Mapping
from typing import Any, ClassVar

from spmcmc.lessons.counts import SIDE, counts_code, counts_lesson
from spmcmc.lessons.pictures.counts import draw_counts
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Canvas
from spmcmc.widgets.lesson_panel import LessonPanel, Preset
from spmcmc.widgets.panel import Guide


class CountsPanel(LessonPanel):
    """A hidden field seen through non-Gaussian data, as in Sengupta and Cressie (2013).

    Keywords: `preset`, or any of `family` ("poisson", "negative_binomial", "binomial" or "gamma"),
    `mean_count`, `sites` and `seed`.

    Examples
    --------
    >>> from spmcmc.widgets import CountsPanel
    >>> panel = CountsPanel(mean_count=2, sites=100)
    >>> panel.figure.savefig("counts.png")
    """

    guide = Guide(
        "Counts: a hidden field behind the data",
        "Change the counts and the sample size, and compare the maps with the truth.",
        "The link scale is the logarithm of a rate, or the log odds of a chance. A plug-in map "
        "takes the estimated parameters as known, and a fully Bayesian one allows for their error. "
        "A sweep updates every unknown once, and one effective draw is worth an independent one.",
        "Maps of a true field, its counts and two estimates, and three samplers' efficiency.",
    )
    _main = "mean_count", "sites", "family"
    _incidental = ("seed",)
    presets: ClassVar[Mapping[str, Preset]] = {
        "A rare disease": Preset(
            "When most counts are zero, each says little about its own cell, and the centred step "
            "crawls. Raise the mean count, and follow the grey line.",
            {"mean_count": 0.3, "sites": 1000},
            ("mean_count",),
        ),
        "Large counts": Preset(
            "A large count pins its own cell down, and then the non-centred step crawls. Does a "
            "larger sample rescue it?",
            {"mean_count": 300},
            ("sites",),
            "No, it makes it worse. Every further count pins down one more cell, and so holds that "
            "step back the more.",
        ),
        "Few sites": Preset(
            "With few data the estimates are uncertain. Plug-in intervals treat them as known, "
            "and so come out narrower. Raise the sample size to close the gap.",
            {"sites": 40, "mean_count": 2},
            ("sites",),
        ),
        "Yes or no": Preset(
            "Each cell that is seen has one yes or no. The data look like noise, yet with enough "
            "of them the field comes back. Lower the sample size to lose it.",
            {"family": "binomial", "mean_count": 0.5, "sites": SIDE**2},
            ("sites",),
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
        own = {"family": controls.menu("Family", families), **sliders, "seed": controls.seed()}
        super().__init__(Canvas(460), own, settings)

    @property
    def code(self) -> str:
        return counts_code(self.settings) + self._figure_code()

    def _update(self, settings: Mapping[str, Any]) -> None:
        self._say_fitting()
        self._lesson = counts_lesson(settings)
        with self._canvas.fresh() as figure:
            draw_counts(figure, self._lesson)
        self._say(self._lesson.sentence)
