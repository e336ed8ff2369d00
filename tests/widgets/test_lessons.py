import html
import io
import re
import threading

import ipywidgets as ui
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import spmcmc as sp
from spmcmc.lessons import race
from spmcmc.lessons.field import field_lesson
from spmcmc.lessons.rates import rate_lesson
from spmcmc.widgets import ChainPanel, CorrelationPanel, KrigingPanel, MetropolisPanel, RatePanel
from support.data import GIBBS_SCHEMES
from support.monte_carlo import LIMIT
from support.panels import click, download, drag, on_show, only, pixels, run_code, tell, words

PANELS = [RatePanel, ChainPanel, CorrelationPanel, KrigingPanel, MetropolisPanel]


@pytest.mark.parametrize("kind", PANELS)
def test_presets_redraw_one_image_with_few_controls_and_no_threads(kind):
    threads, figures = threading.active_count(), pyplot.get_fignums()
    panel = kind()
    picture, seen = only(panel, ui.Image), set()
    for name, preset in kind.presets.items():
        only(panel, ui.Dropdown, "Story").value = name
        assert preset.settings.items() <= panel.settings.items()
        assert picture.layout.visibility is None
        assert pixels(picture.value).shape[:2] == (int(picture.height), int(picture.width))
        assert html.escape(preset.story) in words(panel)
        shown = [name for name, one in panel.controls.items() if one in on_show(panel)]
        assert 2 <= len(shown) <= 3
        assert set(preset.free[:1]) <= set(shown)
        assert picture.alt.startswith(kind.guide.picture)
        seen.add(bytes(picture.value))
    assert len(seen) == len(kind.presets)
    assert int(picture.width) < 1280
    only(panel, ui.ToggleButton, "More").value = True
    assert {one for one in panel.controls.values() if not one.layout.display} <= {*on_show(panel)}
    assert (threading.active_count(), pyplot.get_fignums()) <= (threads, figures)


@pytest.mark.parametrize("kind", PANELS)
@pytest.mark.slow
def test_every_control_survives_its_extremes_and_leaves_nothing_behind(kind):
    panel = kind(preset=None)  # a story's own observations would not come back
    first = bytes(only(panel, ui.Image).value)
    for control in panel.controls.values():
        start = control.value
        if isinstance(control, ui.Dropdown):
            values = [value for _, value in control.options]
        else:
            values = [True] if isinstance(control, ui.Checkbox) else [1e-9, 2**31]  # it clips them
        for value in values:
            control.value = value
            assert only(panel, ui.Image).layout.visibility is None, panel._message.value
        control.value = start
    assert bytes(only(panel, ui.Image).value) == first


@pytest.mark.parametrize("kind", PANELS)
def test_the_exported_code_and_figure_give_the_same_picture(kind):
    panel = kind(preset=list(kind.presets)[2], seed=7)
    if hasattr(kind, "step"):
        panel.step(40)
    only(panel, ui.ToggleButton, "Export").value = True
    assert only(panel, ui.Textarea).value == panel.code
    assert pixels(download(panel, "figure")[1]).shape[1] == 2320
    again = run_code(panel)["panel"]
    assert only(again, ui.Image).value == only(panel, ui.Image).value
    saved = io.BytesIO()
    panel.figure.savefig(saved, format="png")
    assert np.abs(pixels(saved.getvalue()) - pixels(only(panel, ui.Image).value)).mean() < 0.0005


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"family": "matern", "nu": 0.8, "taper": 2, "anisotropy": 2, "angle": 30, "layout": "grid"},
        {"varying": "both", "covariate_scale": 2, "prior_precision": 10, "blocks": "process"},
        {"varying": "slope", "family": "equicorrelated", "layout": "clustered", "blocks": "site"},
    ],
)
def test_the_rate_panel_shows_the_public_functions_rates(settings, capsys):
    panel = RatePanel(**settings)
    run_code(panel)
    printed = dict(line.split() for line in capsys.readouterr().out.splitlines())
    lesson = rate_lesson(panel.settings)
    assert {k: float(v) for k, v in printed.items()} == pytest.approx(lesson.rates, abs=1e-5)
    for name, curves in (
        (lesson.strength, lesson.by_strength),
        ("variance_ratio", lesson.by_ratio),
    ):
        elsewhere = rate_lesson({**panel.settings, name: curves.values[-3]})
        assert_allclose(curves.rates[:, -3], list(elsewhere.rates.values()), atol=1e-9)


def test_the_sentence_names_the_winner_and_the_sweeps():
    panel = RatePanel(range=0, variance_ratio=10)  # rates 1/11 and 10/11
    assert re.search(r"The centred sampler wins.* 2 sweeps.* needs 49", panel._message.value)
    panel.controls["variance_ratio"].value = 0.1
    assert "The non-centred sampler wins" in panel._message.value
    panel.set(family="squared-exponential", range=1.4, sites=150)
    assert "numerically singular" in panel._message.value


def test_an_impossible_setting_shows_a_message_and_recovers():
    panel = RatePanel(blocks="site")
    panel.controls["sites"].value = 150
    assert "Use at most 100 sites" in panel._message.value
    assert only(panel, ui.Image).layout.visibility == "hidden"
    panel.controls["sites"].value = 20
    assert "wins" in panel._message.value
    assert only(panel, ui.Image).layout.visibility is None


def test_a_story_stays_only_while_the_controls_bear_it_out():
    panel, story = RatePanel(preset="No correlation"), RatePanel.presets["No correlation"].story
    panel.controls["variance_ratio"].value = 10
    assert story in words(panel)
    panel.controls["range"].value = 0.5
    assert story not in words(panel)
    assert only(panel, ui.Dropdown, "Story").value == ""
    panel.controls["range"].value = 0
    assert story in words(panel)


@pytest.mark.parametrize("button", ["Reveal", "Step"])
def test_a_race_keeps_its_winner_secret_until_asked(button):
    panel = ChainPanel(preset="Noisy data")
    for _ in range(2):
        drawn = [text.get_text() for axes in panel.figure.axes for text in axes.texts]
        assert (drawn, len(panel.figure.axes)) == (["Press Play"], 5)
        assert not re.search("wins|stuck", words(panel) + only(panel, ui.Image).alt)
        only(panel, ui.Button, button).click()
        assert re.search("stuck.*The non-centred sampler wins", words(panel))
        assert only(panel, ui.Button, "Reveal") not in on_show(panel)
        panel.reset()
    panel.set("Why choose?")
    panel.reveal()
    assert "Partial centring wins" in words(panel)


def test_a_slider_that_rounds_itself_on_screen_changes_nothing():
    panel = ChainPanel(variance_ratio=3)
    panel.step(4)
    panel.controls["variance_ratio"].value = 10**0.5
    panel.step()
    assert (panel.settings["variance_ratio"], panel._race.sweeps) == (3, 5)
    panel.controls["variance_ratio"].value = 10**0.6
    assert (panel.settings["variance_ratio"], panel._race.sweeps) == (3.98, 0)


def test_a_click_starts_the_chains_there():
    panel = ChainPanel()
    panel.step(5)
    click(panel, "ncp", -2, 3)
    assert_allclose(panel._race.standing("cp").trail, [[-2, 3]], atol=1e-5)
    panel.step(5)
    fit = run_code(panel)["fits"]["ncp"]
    assert_allclose(panel._race.draws["ncp"][1:], fit.posterior["coef"][0, :, 0], atol=1e-8)
    with pytest.raises(ValueError, match="start must be 2 numbers"):
        panel.set(start=1)


def test_a_dragged_site_changes_the_rates_and_the_code(capsys):
    panel = RatePanel(sites=3, layout="line")
    before = rate_lesson(panel.settings).rates
    drag(panel, "sites", (0.3, 0.9), (0.1, 0.1))
    assert "moved" not in panel.settings
    drag(panel, "sites", (0.51, 0.5), (0.2, 0.5))
    assert run_code(panel)["sites"][1].tolist() == [0.2, 0.5]
    after = rate_lesson(panel.settings).rates
    assert float(capsys.readouterr().out.split()[1]) == pytest.approx(after["cp"])
    assert after["cp"] != pytest.approx(before["cp"], abs=0.005)
    panel.controls["sites"].value = 2
    assert "moved" not in panel.settings


def test_the_correlation_panel_leads_with_what_was_changed():
    panel = CorrelationPanel(range=0.3)
    assert re.search(r"0\.1 apart have correlation 0\.37.*rough", panel._message.value)
    assert "condition" not in panel._message.value
    panel.set(family="matern")
    assert "smooth" in panel._message.value
    panel.set("A prevailing direction")
    assert "streaks along" in panel._message.value
    panel.set("Too smooth to invert")
    assert ">The correlation matrix" in panel._message.value


def test_a_picture_at_rest_is_sharpened_unless_it_has_been_replaced():
    panel = CorrelationPanel()
    picture, first = only(panel, ui.Image), only(panel, ui.Image).value
    ((_, (png,)),) = tell(picture, kind="sharpen", scale=1.5, serial=picture.serial)
    assert pixels(png).shape[1] == 1740
    panel.set()
    assert picture.value == first
    assert tell(picture, kind="sharpen", scale=1.5, serial=picture.serial - 1) == []


def test_keywords_are_checked():
    panel = RatePanel()
    with pytest.raises(TypeError, match="Did you mean 'range'"):
        panel.set(rnage=1)
    with pytest.raises(ValueError, match=r"variance_ratio must be from 0\.01 to 100"):
        panel.set(variance_ratio=1000)
    with pytest.raises(ValueError, match="Did you mean 'Tapering'"):
        panel.set(preset="taper")


def test_the_correlation_panels_numbers():
    panel = CorrelationPanel(family="matern", anisotropy=0.5, angle=20)
    names, lesson = run_code(panel), field_lesson(panel.settings)
    expected = np.linalg.cond(names["cov"].matrix(names["sites"]))
    assert lesson.condition_number == pytest.approx(expected, rel=1e-4)
    assert_allclose(lesson.field, names["field"], atol=1e-3)
    reach = [np.interp(-0.05, -curve, lesson.distances) for curve in lesson.curves.values()]
    assert reach == pytest.approx([0.5, 1], abs=1e-3)


def test_play_pause_step_and_reset():
    panel = ChainPanel(speed=5)
    clock, start = only(panel, ui.Image), only(panel, ui.Image).value
    only(panel, ui.Button, "Play").click()
    assert clock.is_playing
    tell(clock, kind="tick")
    only(panel, ui.Button, "Pause").click()
    tell(clock, kind="tick")
    assert not clock.is_playing
    only(panel, ui.Button, "Step").click()
    panel.controls["asis"].value = True
    assert "Sweep 6." in panel._message.value
    panel.controls["asis"].value = False
    only(panel, ui.Button, "Reset").click()
    assert only(panel, ui.Image).value == start
    only(panel, ui.Button, "Play").click()
    panel.step(10**9)
    assert "Sweep 10,000; press Reset" in panel._message.value
    assert not clock.is_playing


def test_the_race_names_every_runner_and_says_when_it_is_too_short():
    runner = race.Race(
        {"variance_ratio": 10, "range": 0, "sites": 10, "variances": "known", "seed": 1}
    )
    assert "Interweaving" not in runner.sentence(["cp", "ncp"])
    assert "Interweaving and partial centring tie" in runner.sentence(GIBBS_SCHEMES)
    runner.advance(48)  # a rate of 10/11 needs 49
    assert "flatters" in runner.sentence(["cp", "ncp"])
    runner.advance(1)
    assert "flatters" not in runner.sentence(["cp", "ncp"])


@pytest.mark.parametrize("variances", ["known", "sampled"])
def test_the_race_is_run_by_the_real_samplers(variances):
    panel = ChainPanel(variances=variances, asis=True, pcp=True, variance_ratio=3)
    for sweeps in (1, 60, 9):
        panel.step(sweeps)
    for scheme, fit in run_code(panel)["fits"].items():
        assert isinstance(fit, sp.Fit)
        assert_allclose(panel._race.draws[scheme][1:], fit.posterior["coef"][0, :, 0], atol=1e-8)


@pytest.mark.parametrize("scheme", GIBBS_SCHEMES)
def test_the_contours_are_those_of_the_chains_posterior(scheme, monkeypatch):
    monkeypatch.setattr(race, "TRAIL", 4000)
    runner = race.Race(
        {"variance_ratio": 0.3, "range": 0.4, "sites": 20, "variances": "known", "seed": 1}
    )
    runner.advance(4000)
    standing = runner.standing(scheme)
    if scheme != "asis":
        assert standing.correlation**2 == pytest.approx(standing.rate, abs=1e-10)
        assert (np.diff(standing.trail, axis=0) == 0).any(axis=1).all(), (
            "each move is along an axis"
        )
    error = np.sqrt(2 / standing.ess)
    rho = standing.correlation
    assert_allclose(standing.trail.mean(axis=0), 0, atol=LIMIT * error)
    assert_allclose(np.cov(standing.trail.T), [[1, rho], [rho, 1]], atol=LIMIT * error)
