import numpy as np
import pytest

from spmcmc.inference.diagnostics import ess
from spmcmc.lessons.metropolis import GRID, MetropolisRace
from spmcmc.widgets import MetropolisPanel
from support.monte_carlo import LIMIT
from support.panels import click, drag, run_code, words


@pytest.fixture(scope="module")
def panel():
    return MetropolisPanel()


def after(panel, preset, steps=4000, **settings):
    panel.set(preset, **settings)
    race = MetropolisRace(panel.settings)
    race.advance(steps)
    return race


def test_both_chains_the_picture_and_the_library_have_one_posterior(panel):
    race = after(panel, "A fitted proposal", 10_000, sites=20, prior_range=0.1)
    posterior = run_code(panel)["fit"].posterior
    library = np.column_stack(
        [np.log10(posterior[n]).values.ravel() for n in ("range", "variance")]
    )
    for draws in (*(own[100:] for own in race.draws.values()), library):
        for axis, density, own in zip(GRID, race.posterior.marginals, draws.T, strict=True):
            mean = np.average(axis, weights=density)
            sd = np.average((axis - mean) ** 2, weights=density) ** 0.5
            error = LIMIT * sd / ess(own[None, :, None]).item() ** 0.5
            assert (own.mean(), own.std()) == pytest.approx((mean, sd), abs=error)


def test_the_stories_are_true(panel):
    timid, bold, both = (
        after(panel, s) for s in ("Timid steps", "Bold steps", "A fitted proposal")
    )
    shares = [np.mean(race.trails["walk"].accepted) for race in (timid, both, bold)]
    assert shares[0] > 0.8 > 0.45 > shares[1] > 0.25 > 0.06 > shares[2]
    assert 2 * max(timid.ess["walk"], bold.ess["walk"]) < both.ess["walk"] < both.ess["fitted"] / 3


def test_a_rejection_repeats_the_point_and_is_explained(panel):
    panel.set("Bold steps", start=(0.6, 1))
    panel.step()
    assert not panel._race.trails["walk"].accepted[-1]
    assert np.allclose(10 ** panel._race.draws["walk"], [(0.6, 1)])
    assert "It stayed" in words(panel)


def test_a_click_moves_the_start_and_a_drag_the_prior(panel):
    panel.set("The prior's pull")
    before = panel._race.posterior.marginals[0] @ GRID[0]
    click(panel, "walk", 1, -1)
    drag(panel, "walk", (-0.3, 0), (0.5, 1))
    names = "start", "prior_range", "prior_variance"
    assert [panel.settings[name] for name in names] == [(10, 0.1), 3.16, 10]
    assert panel._race.posterior.marginals[0] @ GRID[0] > before
