import pytest
from numpy.testing import assert_allclose

import spmcmc as sp
from spmcmc.widgets import AnovaPanel
from support.panels import click


@pytest.fixture(scope="module")
def panel():
    return AnovaPanel()


def test_the_presets_stories_are_true(panel):
    land = sp.datasets.climate()["land"].to_numpy()[: 49 * 37]
    means, pictures = {}, set()
    for name in AnovaPanel.presets:
        panel.set(preset=name)
        means[name] = panel._lesson.mean
        pictures.add(bytes(panel._canvas.image.value))
    assert len(pictures) == 4
    assert (
        (means["Two degrees"][land] > 2).mean()
        > 0.7
        > 0.3
        > (means["Two degrees"][~land] > 2).mean()
    )
    assert abs(means["Too early to tell"]).max() < 1
    assert means["The paths part"].min() > 0


@pytest.mark.filterwarnings("ignore::spmcmc.ConvergenceWarning")
def test_the_exported_code_gives_what_is_shown(panel):
    panel.set(scenario="A1B", period="late − early", threshold=3)
    click(panel, "map 2", -84, 57.2)
    names = {}
    exec(panel.code.partition("from spmcmc.widgets")[0], names)
    # The panel counts its 200 draws, where `contrast` smooths between them.
    for name, error in {"mean": 1e-6, "sd": 1e-6, "probability": 1 / 200}.items():
        assert_allclose(getattr(panel._lesson, name), names["prediction"].table[name], atol=error)
    assert names["pixel"].attrs["site"] == {"lon": -84.375, "lat": 57.5}
