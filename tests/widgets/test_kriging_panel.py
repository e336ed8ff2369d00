import ipywidgets as ui
import numpy as np
import pytest
from numpy.testing import assert_allclose

import spmcmc as sp
from spmcmc.lessons import kriging, survey
from spmcmc.widgets import KrigingPanel
from support.monte_carlo import LIMIT
from support.panels import click, drag, only, run_code, words


@pytest.mark.parametrize(("space", "family"), [("line", "matern"), ("map", "spherical")])
def test_it_shows_what_the_library_gives(space, family):
    panel = KrigingPanel(space=space, family=family, sites=25, nugget=0.2, sill=1.5, posterior=True)
    names, lesson = run_code(panel), panel._lesson
    places = dict(zip(names["coords"], kriging.grid(len(lesson.target)).T, strict=True))
    table = names["by_eye"].predict(places, kind="mean").table
    assert_allclose([lesson.mean, lesson.sd], table[["mean", "sd"]].T, atol=0.01)
    assert_allclose(lesson.at_target, names["at_star"].table.iloc[0, :2], atol=0.01)
    assert lesson.weights.sum() == pytest.approx(1)
    assert lesson.crps == pytest.approx(names["by_eye"].loo().score()["crps"], rel=0.01)
    assert lesson.answer.crps == pytest.approx(names["learnt"].loo().score()["crps"])
    assert f"{lesson.answer.crps:.3f}, and yours is {lesson.crps:.3f}" in words(panel)
    binned = sp.variogram("z ~ 1", names["data"], names["coords"], bins=kriging.EDGES).table
    assert_allclose(lesson.binned.T, binned[["distance", "semivariance", "pairs"]])


def test_the_draws_have_krigings_mean_and_sd(monkeypatch):
    settings = KrigingPanel(nugget=0.3, sill=2).settings | {"draws": (count := 4000)}
    monkeypatch.setattr(kriging, "MOST_DRAWS", count)
    lesson = kriging.kriging_lesson(settings)
    scores = (lesson.draws - lesson.mean) / lesson.sd
    assert_allclose(scores.mean(axis=0), 0, atol=LIMIT / count**0.5)
    assert_allclose(scores.std(axis=0), 1, atol=LIMIT / (2 * count) ** 0.5)


def test_observations_are_added_dragged_and_removed_on_a_line():
    panel = KrigingPanel(sites=0)
    assert "this is the prior" in words(panel)
    for x in (0.2, 0.8):
        click(panel, "data", x, 1)
    drag(panel, "data", (0.205, 1.05), (0.3, -2))
    assert panel.settings["observations"] == ((0.3, -2), (0.8, 1))
    drag(panel, "data", (0.5, panel._lesson.at_target[0]), (0.3, 3))
    assert_allclose(panel._lesson.weights, [1, 0], atol=1e-4)
    click(panel, "data", 0.8, 1)
    assert panel.settings["observations"] == ((0.3, -2),)
    assert only(run_code(panel)["panel"], ui.Image).value == only(panel, ui.Image).value
    panel.controls["space"].value = "map"
    assert not {"observations", "target"} & panel.settings.keys()


def test_a_click_on_the_map_measures_the_terrain_and_withdraws_the_answer():
    panel = KrigingPanel(preset="Fit the variogram by eye", sites=6)
    only(panel, ui.Button, "Reveal").click()
    assert panel._lesson.answer
    click(panel, "data", 0.1, 0.1)
    assert_allclose(panel._lesson.rows[-1], survey.measured(np.array([[0.1, 0.1]]))[0])
    assert (len(panel._lesson.rows), panel._lesson.answer) == (7, None)


def test_the_variogram_is_dragged_by_its_squares():
    panel = KrigingPanel()
    drag(panel, "variogram", (0, 0), (0.1, 0.3))
    drag(panel, "variogram", (0.4, 1.3), (0.6, 2))
    assert [panel.settings[name] for name in ("nugget", "range", "sill")] == [0.3, 0.6, 1.7]


def test_awkward_observations_are_kriged_or_refused_by_name():
    panel = KrigingPanel(observations=[(0.5, 1), (0.5, -1)], family="squared-exponential")
    assert panel._lesson.at_target[0] == pytest.approx(0, abs=1e-6)
    panel.reveal()
    assert "at least 5 observations" in words(panel)
    with pytest.raises(ValueError, match="Each row of observations must be 3 numbers"):
        panel.set(space="map", observations=[(0.5, 1)])
    assert panel.settings["space"] == "line"
