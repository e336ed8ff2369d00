"""The panel in which observations are placed by hand, and a variogram fitted by eye."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from spmcmc.lessons import kriging, survey
from spmcmc.lessons.pictures import kriging as pictures
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import Arrangement, Canvas
from spmcmc.widgets.lesson_panel import LessonPanel, Pointed, Preset
from spmcmc.widgets.panel import Guide
from spmcmc.widgets.picture import Gesture

_POINTING = {
    "data": "The observations. Click to add or remove one, or drag one or the star.",
    "variogram": "The variogram. Drag its left edge for the nugget, and elsewhere for the rest.",
}
ARRANGEMENTS = {
    "line": Arrangement(
        pictures.BOXES["line"],
        pictures.set_up_line,
        _POINTING | {"weights": "The weights. Click to move the star."},
    ),
    "map": Arrangement(
        pictures.BOXES["map"],
        pictures.set_up_map,
        _POINTING | {"sd": "The standard deviation. Click to move the star."},
    ),
}
STAR, NUGGET_EDGE = -1, 0.04
SIX = (0.08, -0.9), (0.2, 0.6), (0.3, 1.1), (0.42, 0.4), (0.72, -1.0), (0.84, -0.2)
CROWD = (0.26, 0.9), (0.28, 1.2), (0.3, 1.0), (0.7, -1.0)


def _unit_ranges(settings: Mapping[str, Any]) -> list[tuple[float, float]]:
    return [(0, 1)] * kriging.DIMENSIONS[settings["space"]]


def _checked_observations(rows: Any, settings: Mapping[str, Any]) -> tuple[Any, ...]:
    heights = -kriging.HIGHEST, kriging.HIGHEST
    checked = controls.checked_points(rows, "observations", *_unit_ranges(settings), heights)
    if len(checked) > kriging.MOST_OBSERVATIONS:
        raise ValueError(f"observations may have at most {kriging.MOST_OBSERVATIONS} rows.")
    return checked


def _checked_target(place: Any, settings: Mapping[str, Any]) -> tuple[float, ...]:
    return controls.checked_point(np.ravel(place), "target", *_unit_ranges(settings))


class KrigingPanel(LessonPanel):
    """Kriging on a line or a map, with observations to move and a variogram to fit by eye.

    Keywords: `preset`, or any of `range`, `sill`, `nugget`, `family`, `space` ("line" or "map"),
    `sites`, `seed`, `draws` and `posterior`. `observations` has rows of coordinates from 0 to 1 and
    then a height, in place of a random survey, and `target` is the place whose weights are shown.

    Examples
    --------
    >>> from spmcmc.widgets import KrigingPanel
    >>> panel = KrigingPanel(observations=[(0.2, 1), (0.7, -1)])
    >>> panel.set(range=0.5, nugget=0.1)
    """

    guide = Guide(
        "Kriging: filling in between observations",
        "Move the range, sill and nugget, and watch the prediction follow.",
        "A variogram shows how unlike two observations are, by their distance: the dots are the "
        "data's, and the curve is yours. It starts at the nugget, which is noise, rises by the "
        "partial sill, and levels off at the range. CRPS is like an error that also judges the "
        "band.",
        "Observations with kriging's mean, uncertainty and weights, beside their variogram.",
        "Click to add or remove an observation, or drag one, or the star.",
    )
    _main = "range", "sill", "nugget"
    _incidental = "target", "draws", "posterior", "observations"
    _pointed: ClassVar = {
        "observations": Pointed(_checked_observations, ("space", "sites", "seed")),
        "target": Pointed(_checked_target, ("space",)),
    }
    presets: ClassVar[Mapping[str, Preset]] = {
        "Between the observations": Preset(
            "The band narrows at each observation, and widens between them. Shorten the range, and "
            "each one says less about its surroundings.",
            {"observations": SIX, "target": (0.55,)},
            ("range", "sill", "family", "nugget"),
        ),
        "Noise: the nugget": Preset(
            "With no nugget, the mean must pass through every observation. Raise the nugget, and "
            "it smooths them.",
            {"sites": 30, "draws": 0, "range": 0.25, "target": (0.38,)},
            ("nugget", "range", "sill"),
        ),
        "A crowd counts as one": Preset(
            "Observations that crowd together repeat each other, so they share one weight, and the "
            "nearest hides the rest. Raise the nugget, and repeats become worth having.",
            {"observations": CROWD, "family": "exponential", "range": 1.0, "draws": 0},
            ("nugget", "range", "sill"),
        ),
        "A map from a survey": Preset(
            "These are real heights, and a click measures another. The sd depends only on where "
            "you measure. Move the range to see how far each one reaches.",
            {"space": "map", "sites": 20, "family": "exponential"},
            ("range", "sill", "nugget", "sites", "seed"),
        ),
        "Fit the variogram by eye": Preset(
            "Move the sliders, or drag the squares, until the curve follows the dots. Can you beat "
            "the posterior's score?",
            {"space": "map", "sites": 80, "family": "exponential", "range": 0.1, "sill": 0.6},
            ("range", "sill", "nugget", "family", "seed"),
            "The posterior keeps every variogram in the orange band. A good eye can match its "
            "score, but then takes one curve as certain.",
        ),
    }

    def __init__(self, **settings: Any):
        names = {
            name: own for name, own in controls.FAMILY_NAMES.items() if own in kriging.FAMILIES
        }
        own = {
            "range": controls.slider("Range", 0.4, 0.02, 1.5, 0.01),
            "sill": controls.slider("Partial sill", 1.0, 0.05, 2.5, 0.05),
            "nugget": controls.slider("Nugget", 0.0, 0, 1.5, 0.01),
            "family": controls.menu("Correlation family", names),
            "space": controls.menu("Space", {"A line": "line", "A map": "map"}),
            "sites": controls.slider("Random sites", 8, 0, 100, 1),
            "seed": controls.seed(),
            "draws": controls.slider("Draws on the line", 3, 0, kriging.MOST_DRAWS, 1),
            "posterior": controls.checkbox("The posterior's answer"),
        }
        own["family"].value = "matern"
        self._held: int | None = None
        self._holds_nugget = False
        super().__init__(
            Canvas(pictures.HEIGHT), own, settings or {"preset": next(iter(self.presets))}
        )

    @property
    def code(self) -> str:
        again = self._figure_code().replace("Panel()", "Panel(preset=None)")  # not the first story
        return kriging.kriging_code(self.settings) + again

    def reveal(self) -> None:
        """Fit the model, and show the posterior's answer, as the Reveal button does."""
        self.set(posterior=True)

    def _is_answered(self) -> bool:
        return bool(self.controls["posterior"].value)

    def _asks(self, preset: Preset | None) -> bool:
        is_enough = len(kriging.observations(self.settings)) >= kriging.FEWEST_TO_FIT
        return is_enough and (preset is None or super()._asks(preset))

    def _on_gesture(self, gesture: Gesture) -> None:
        place = (round(gesture.x, 3), round(gesture.y, 3))
        if gesture.region == "variogram":
            self._shape_variogram(gesture)
        elif gesture.region != "data" or (gesture.kind == "drag" and self._held == STAR):
            self.set(target=place[: len(self._lesson.target)])
        elif gesture.kind == "grab":
            self._held = self._under(gesture)
        else:
            self._edit(gesture, place)

    def _under(self, gesture: Gesture) -> int | None:
        lesson = self._lesson
        star = [*lesson.target, lesson.at_target[0]][:2]
        found = self._canvas.nearest(gesture, [*lesson.rows[:, :2], star])
        return STAR if found == len(lesson.rows) else found

    def _edit(self, gesture: Gesture, place: tuple[float, float]) -> None:
        rows = self._lesson.rows.tolist()
        is_map = self.controls["space"].value == "map"
        row = survey.measured(np.array([place]))[0].tolist() if is_map else list(place)
        index = self._held if gesture.kind == "drag" else self._under(gesture)
        if index is not None and 0 <= index < len(rows):
            rows[index : index + 1] = [row] if gesture.kind == "drag" else []
        elif gesture.kind == "click" and len(rows) < kriging.MOST_OBSERVATIONS:
            rows.append(row)
        else:
            return
        self.set(observations=rows, posterior=False)  # its answer was for other data

    def _shape_variogram(self, gesture: Gesture) -> None:
        if gesture.kind != "drag":
            self._holds_nugget = gesture.x < NUGGET_EDGE
        knee = {"range": gesture.x, "sill": gesture.y - self.controls["nugget"].value}
        wanted = {"nugget": gesture.y} if self._holds_nugget else knee
        self.set(None, **{k: controls.snapped(self.controls[k], v) for k, v in wanted.items()})

    def _update(self, settings: Mapping[str, Any]) -> None:
        is_line = settings["space"] == "line"
        self.controls["draws"].disabled = not is_line
        self._lesson = kriging.kriging_lesson(settings)
        with self._canvas.frame(ARRANGEMENTS[settings["space"]]) as axes:
            (pictures.draw_line if is_line else pictures.draw_map)(axes, self._lesson)
        self._say(self._lesson.sentence)
