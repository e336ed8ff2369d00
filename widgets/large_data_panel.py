"""The panel that compares the models for large data."""

from collections.abc import Mapping
from typing import Any, ClassVar

import pandas as pd

from spmcmc.lessons.large_data import LargeDataLesson, large_data_code
from spmcmc.lessons.pictures.large_data import draw_comparison
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Canvas
from spmcmc.widgets.lesson_panel import LessonPanel, Preset
from spmcmc.widgets.panel import Guide

SPLIT = ("data", "rows", "held_out", "seed")


class LargeDataPanel(LessonPanel):
    """The exact GP, nearest neighbours, SRE, the auxiliary lattice and site selection compete.

    Keywords: `preset`, or any of `data` ("terrain" or "houses"), `rows` (400, 1000, 3000, 10000 or
    20000), `held_out` ("scattered" or "gap"), `neighbors`, `resolutions` (1 to 3), `lattice` (10,
    20, 40, 80 or 160 nodes a side), `tiers`, `seed` and `view` ("mean", "sd" or "error"). Zero
    leaves `resolutions` or `lattice` to the model.

    Examples
    --------
    >>> from spmcmc.widgets import LargeDataPanel
    >>> panel = LargeDataPanel(rows=400)
    >>> panel.scores.index.tolist()
    ['Exact GP', 'Neighbours', 'SRE', 'Lattice', 'Site selection']
    """

    guide = Guide(
        "Large data: five ways to a map",
        "Change the data and each method's own dial, and compare the maps, scores and times.",
        "Each method is scored on 100 rows that it never saw. RMSE is its typical error, and CRPS "
        "also judges its intervals: lower is better for both. Coverage is the share of rows inside "
        "its 95% intervals. GP is a Gaussian process, and SRE a sum of basis functions.",
        "Maps of one data set by five methods, and bars for their scores and times.",
    )
    _main = "rows", "data", "view"
    _incidental = "seed", "view"
    presets: ClassVar[Mapping[str, Preset]] = {
        "The cost of being exact": Preset(
            "At 1,000 rows the exact GP already keeps you waiting, and 15 neighbours draw the "
            "same map. How few neighbours would do?",
            {"rows": 1000},
            ("neighbors",),
            "A handful. This dial is used only to learn the parameters. Predicting always takes "
            "more neighbours, so the scores hardly change.",
        ),
        "Too coarse": Preset(
            "With its dial at the lowest, each of the basis and the lattice blurs the map. Give "
            "them more resolutions and more nodes.",
            {"neighbors": 1, "resolutions": 1, "lattice": 10, "tiers": 1},
            ("resolutions", "lattice"),
        ),
        "Ten thousand rows": Preset(
            "More data reveal finer detail, which a few hundred basis functions cannot follow. "
            "Show the held-out errors, and compare SRE's with the rest.",
            {"rows": 10_000},
            ("view",),
        ),
        "Into a gap": Preset(
            "Far from the data, a method should admit that it knows less. Which ones do?",
            {"rows": 3000, "held_out": "gap", "view": "sd"},
            ("view",),
            "All that draw a map: each one's sd grows towards the middle of the gap. Whether it "
            "grows enough shows in the coverage, which should be near 0.95.",
        ),
        "Clustered and noisy": Preset(
            "House sales crowd into the city, and the south-east has none. Compare what the "
            "methods make of that empty corner.",
            {"data": "houses", "rows": 3000},
            ("view",),
        ),
    }

    def __init__(self, **settings: Any):
        sizes = {f"{rows:,}": rows for rows in (400, 1000, 3000, 10_000, 20_000)}
        sides = {f"{side} × {side}": side for side in (10, 20, 40, 80, 160)}
        views = {"Mean": "mean", "Standard deviation": "sd", "Held-out errors": "error"}
        own = {
            "data": controls.menu("Data", {"Terrain": "terrain", "House sales": "houses"}),
            "rows": controls.menu("Rows to fit", sizes),
            "held_out": controls.menu("Held out", {"Scattered": "scattered", "A gap": "gap"}),
            "neighbors": controls.slider("Neighbours", 15, 1, 30, 1),
            "resolutions": controls.menu(
                "SRE resolutions", {"1": 1, "2": 2, "3": 3, "Automatic": 0}
            ),
            "lattice": controls.menu("Lattice", {"Automatic": 0, **sides}),
            "tiers": controls.slider("Site selection's tiers", 3, 1, 5, 1),
            "seed": controls.seed(),
            "view": controls.menu("Show", views),
        }
        own["resolutions"].value = 0
        self._progress = controls.progress_bar()
        self._split: list[Any] = []
        super().__init__(Canvas(440), own, settings, [self._progress])

    @property
    def scores(self) -> pd.DataFrame:
        """Each method's held-out scores, and the seconds it took to fit and predict."""
        return self._lesson.scores

    @property
    def code(self) -> str:
        return large_data_code(self.settings) + self._figure_code()

    def _update(self, settings: Mapping[str, Any]) -> None:
        self._say_fitting()
        if (split := [settings[name] for name in SPLIT]) != self._split:
            self._lesson, self._split = LargeDataLesson(settings), split
        self._progress.value, self._progress.layout.visibility = 0, None
        try:
            self._lesson.fit(settings, lambda done: setattr(self._progress, "value", done))
        finally:
            self._progress.layout.visibility = "hidden"
        with self._canvas.fresh() as figure:
            draw_comparison(figure, self._lesson, settings["view"])
        self._say(self._lesson.sentence)
