import warnings

import ipywidgets as ui
import pytest

from spmcmc.widgets import PriorPanel


def test_every_preset_draws_and_shows_progress():
    panel, seen, steps = PriorPanel(), set(), []
    first = panel._canvas.image.value
    panel._progress.observe(lambda change: steps.append(change.new), "value")
    dimmed = []
    panel._canvas.image.observe(lambda change: dimmed.append(change.new), "is_stale")
    for name in PriorPanel.presets:
        panel.set(preset=name)
        is_about_errors = "Mean squared error in the gap" in panel._message.value
        assert is_about_errors == (panel.settings["view"] == "bands")
        seen.add(bytes(next(c for c in panel.children if isinstance(c, ui.Image)).value))
    assert len(seen) == len(PriorPanel.presets)
    assert steps[:6] == pytest.approx([0, 0.2, 0.4, 0.6, 0.8, 1])
    assert dimmed == [True, False] * len(seen)
    panel.set(
        "What each prior believes", view="bands"
    )  # its axes are kept between frames, but the other views replace them
    assert panel._canvas.image.value == first
    panel.set(gap_start=10, gap_width=200)
    assert "must leave at least 64" in panel._message.value


def test_the_exported_code_gives_the_errors_shown():
    panel, names = PriorPanel(fine_share=0, noise_variance=0.3, gap_start=1, seed=4), {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        exec(panel.code, names)
    shown = [attempt.error_inside for attempt in panel._lesson.attempts.values()]
    assert names["errors"] == pytest.approx(shown)
