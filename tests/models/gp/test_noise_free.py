"""Whatever the sampler accepts can be used, even where rounding makes Σ singular."""

import numpy as np
import pandas as pd
import pytest

import spmcmc as sp
from support.data import XY, short_fit, survey

pytestmark = pytest.mark.filterwarnings("ignore::spmcmc.JitterWarning")


def smooth(n, seed):
    table = pd.DataFrame(np.random.default_rng(seed).uniform(0, 100, (n, 2)), columns=XY)
    return table.assign(z=np.sin(table.x / 30) + np.cos(table.y / 40), east=table.x > 50)


TABLE, NEW, SMOOTH = smooth(80, 0), smooth(30, 1), sp.SquaredExponential
REPEATS = pd.concat([TABLE, TABLE[:20]])
CASES = {
    "exact": (sp.GP, TABLE, {"cov": SMOOTH()}, {}),
    "fixed range": (sp.GP, TABLE, {"cov": SMOOTH(200)}, {}),
    "fixed noise": (sp.GP, TABLE, {"cov": SMOOTH(200), "priors": {"noise_variance": 1e-20}}, {}),
    "Gibbs": (sp.GP, TABLE, {"cov": SMOOTH(200)}, {"scheme": "pcp"}),
    "Matern": (sp.GP, TABLE, {"cov": sp.Matern(20, 400)}, {}),
    "repeats": (sp.GP, REPEATS, {"cov": SMOOTH()}, {}),
    "neighbors": (sp.GP, REPEATS, {"cov": SMOOTH(), "neighbors": 15}, {}),
    "selection": (sp.SiteSelection, TABLE, {"cov": SMOOTH()}, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_predictions_interpolate(case):
    build, table, keywords, options = CASES[case]
    fit = short_fit(build("z ~ 1", table, XY, **keywords), 20, chains=1, warmup=280, **options)
    truth = NEW.groupby("east")["z"].mean()
    for result, z in (
        (fit.predict(NEW).table, NEW["z"]),
        (fit.predict(NEW, by="east").table, truth),
    ):
        assert result["sd"].between(0, 1e-3).all()
        assert (abs(result["mean"] - z) < 5 * result["sd"]).all()
    assert abs(fit.simulate(NEW, 20, seed=1) - NEW["z"].to_numpy()).max() < 1e-2
    assert np.isfinite([fit.dic(), fit.waic()]).all()
    if build is sp.GP:
        assert abs(fit.surface("Intercept", NEW).table["mean"] - NEW["z"]).max() < 1e-3
    if build is sp.GP and "neighbors" not in keywords:
        assert fit.convergence_rates().table["rate"].between(0, 1).all()


def test_a_nearest_neighbour_likelihood_is_finite_with_no_noise():
    model = sp.GP("z ~ 1", TABLE, XY, cov=SMOOTH(), neighbors=40)
    draws = np.array([[0, 1, 400, 1e-20]])
    assert np.isfinite(model._predictor.deviance(draws)).all()
    assert np.isfinite(model._predictor.pointwise_log_likelihood(draws)).all()


def test_a_sound_matrix_gets_no_jitter_however_little_its_noise():
    solver = sp.GP("z ~ 1", survey(), XY)._predictor.solver
    used = solver.for_each_distinct(np.array([[0, 1, 0.5, 1e-30]]), lambda given: given.row[-1])
    assert used == [1e-30]
