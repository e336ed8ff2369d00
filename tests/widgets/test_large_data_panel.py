import warnings

import pandas as pd
import pytest

from spmcmc.lessons import large_data
from spmcmc.widgets import LargeDataPanel

COARSE = {"neighbors": 3, "resolutions": 1, "lattice": 10, "tiers": 1}


@pytest.fixture(autouse=True)
def _shorter_runs(monkeypatch):
    monkeypatch.setattr(large_data, "DRAWS", 20)
    monkeypatch.setattr(large_data, "WARMUP", 20)
    monkeypatch.setattr(large_data, "MAP_SIDE", 10)


def test_all_five_beat_the_mean_and_a_dial_refits_only_its_own():
    panel = LargeDataPanel()
    before, pictures = panel.scores, {bytes(panel._canvas.image.value)}
    assert list(before.index) == list(large_data.METHODS)
    assert (before["rmse"] < 0.8 * panel._lesson.test["z"].std()).all()
    assert f"({before['crps'].idxmin()})" in panel._message.value
    for change in ({"view": "sd"}, {"view": "error"}, {"tiers": 1}):
        panel.set(**change)
        pictures.add(bytes(panel._canvas.image.value))
    assert len(pictures) == 4
    assert list(before.index[(panel.scores != before).any(axis=1)]) == ["Site selection"]


@pytest.mark.parametrize("split", [{"data": "houses", "held_out": "gap"}, {"seed": 2}])
def test_the_exported_code_gives_the_scores_shown(split, monkeypatch):
    monkeypatch.setattr(large_data, "MOST_EXACT_ROWS", 100)
    monkeypatch.setattr(LargeDataPanel, "_figure_code", lambda self: "")  # which would fit again
    panel, names = LargeDataPanel(**split, **COARSE), {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        exec(panel.code, names)
    assert "Exact GP" not in panel.scores.index
    assert names["train"].index.intersection(names["test"].index).empty
    pd.testing.assert_frame_equal(pd.DataFrame(names["scores"]).T, panel.scores.iloc[:, :-1])


def test_every_preset_is_a_setting_of_the_controls(monkeypatch):
    monkeypatch.setattr(LargeDataPanel, "_update", lambda self, settings: None)
    panel = LargeDataPanel()
    for name, preset in LargeDataPanel.presets.items():
        panel.set(preset=name)
        assert preset.settings.items() <= panel.settings.items()
