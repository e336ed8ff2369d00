import warnings

import pytest
from numpy.testing import assert_allclose

from spmcmc.lessons import counts
from spmcmc.widgets import CountsPanel


def test_the_schemes_trade_places_as_counts_grow():
    panel = CountsPanel(preset="Few sites")
    assert "times as wide" in panel._message.value
    centred, non_centred, interwoven = panel._lesson.efficiencies.values()
    assert centred[0] < non_centred[0]
    assert centred[-1] > 10 * non_centred[-1]
    assert min(interwoven) > 0.4


@pytest.mark.parametrize("family", counts.DRAWS_IN_CODE)
def test_the_exported_code_gives_the_ratios_shown(family, monkeypatch):
    monkeypatch.setattr(counts, "_race", lambda *arguments: {})
    settings, names = {"family": family, "mean_count": 3.0, "sites": 60, "seed": 2}, {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        exec(counts.counts_code(settings), names)
    assert_allclose(names["ratios"], counts.counts_lesson(settings).ratios, rtol=1e-6)
