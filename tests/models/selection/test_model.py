import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

import spmcmc as sp
from reference.correlation import exponential
from spmcmc.results.scores import waic
from support.data import XY, design_of, extended, short_fit, sites_of, survey

WHOLE = survey(212)
TABLE, NEW = WHOLE[:200], WHOLE[200:].assign(part=["u", "v"] * 6)
TRUTH = {"coef": [1, 2], "range": 0.5, "variance": 1, "noise_variance": 0.25}
COVARIANCE = exponential(sites_of(WHOLE), 0.5) + 0.25 * np.eye(212)
ERRORS = WHOLE["z"].to_numpy() - design_of(WHOLE) @ [1, 2]


def selection(table=TABLE, **options):
    return sp.SiteSelection("z ~ a", table, XY, **{"targets": NEW, **options})


def kriged(rows, given):
    """At the truth: the mean and covariance of these rows' errors."""
    cross = COVARIANCE[np.ix_(given, rows)]
    weights = np.linalg.solve(COVARIANCE[np.ix_(given, given)], cross).T
    return weights @ ERRORS[given], COVARIANCE[np.ix_(rows, rows)] - weights @ cross


def chosen_in(draw):
    return draw[6:][draw[6:] >= 0].astype(int)


def test_each_target_takes_its_nearest_free_observation_in_turn():
    distances, tiers = cdist(sites_of(NEW), sites_of(TABLE)), np.zeros(200, int)
    for tier in range(1, 8):
        for own in distances:
            tiers[np.where(tiers > 0, np.inf, own).argmin()] = tier
    assert list(short_fit(selection(tiers=7), 2, warmup=0).selection()["tier"]) == list(tiers)


def test_predictions_errors_and_deviance_average_over_the_subsets():
    fit = short_fit(selection(priors=TRUTH), 10)
    tiers = fit.selection()["tier"].to_numpy()
    responses, subsets = np.flatnonzero(tiers), [chosen_in(draw[0]) for draw in fit._whole]
    used = [np.append(responses, chosen) for chosen in subsets]
    means, covariances = map(np.array, zip(*(kriged(NEW.index, u) for u in used), strict=True))
    covariance = np.cov(means.T, ddof=0) + covariances.mean(axis=0)
    table = fit.predict().table
    assert_allclose(table["mean"], design_of(NEW) @ [1, 2] + means.mean(axis=0))
    assert_allclose(table["sd"], np.sqrt(covariance.diagonal()))
    shares = pd.get_dummies(NEW["part"]).to_numpy().T / 6
    assert_allclose(fit.predict(by="part").table["sd"] ** 2, np.vecdot(shares @ covariance, shares))

    first = np.flatnonzero(tiers == 1)
    fitted = np.mean([[kriged([i], u[u != i])[0][0] for i in first] for u in used], axis=0)
    assert fit.fitting_error() == pytest.approx(np.mean((ERRORS[first] - fitted) ** 2))
    logs = [multivariate_normal(*kriged(responses, z)).logpdf(ERRORS[responses]) for z in subsets]
    assert fit.dic() == pytest.approx(-2 * np.mean(logs))

    def left_out(i, given):
        mean, variance = kriged([i], given[given != i])
        return -(np.log(2 * np.pi * variance) + (ERRORS[i] - mean) ** 2 / variance).item() / 2

    pointwise = np.array([[left_out(i, u) for i in responses] for u in used])
    assert fit.waic() == pytest.approx(waic(pointwise))


def test_many_targets_are_fitted_in_compact_batches(tmp_path):
    model = selection(batch_size=5, priors=TRUTH, rate=0)
    fit, batches = short_fit(model, 4), model._predictor.problem.batches
    assert fit.batches().to_numpy().tolist() == [[4, 12]] * 3
    predicted = fit.predict().table["mean"] - design_of(NEW) @ [1, 2]
    for batch in batches:
        rows = NEW.index[cdist(model._data.system.points(NEW), batch.targets).min(axis=1) == 0]
        assert_allclose(predicted[rows], kriged(rows, batch.responses)[0])

    model = selection(batch_size=5)
    short_fit(model, 10).save(tmp_path / "fit.nc")
    longer, at_once = extended(sp.load(tmp_path / "fit.nc"), 15), short_fit(model, 25)
    assert longer.posterior.identical(at_once.posterior)
    assert longer.predict(draws=5).table.equals(at_once.predict(draws=5).table)
    assert longer.selection().equals(at_once.selection())


def test_defaults_converge_near_the_size_that_the_prior_implies():
    fit = selection().sample(seed=1, progress=False)  # a warning would fail the test
    assert fit.posterior["n_selected"].mean() == pytest.approx(np.sqrt(200 - 36), rel=0.1)
    frequency = fit.selection()["frequency"]
    assert frequency.sum() == pytest.approx(fit.posterior["n_selected"].mean())
    bars = fit.plot_selection(figure=Figure()).axes[1].patches
    assert sum(bar.get_height() for bar in bars) == pytest.approx(1)


def test_an_ensemble_of_whole_sets_is_the_exact_posterior():
    model = selection(TABLE[:40], targets=None)
    result = model.ensemble(4, 40, seed=1, progress=False)
    exact = short_fit(sp.GP("z ~ a", TABLE[:40], XY, priors=model.priors), 1000, warmup=None)
    summary = exact.summary().rename(lambda label: label.replace("e[Intercept]", "e"))
    assert ((result["mean"] - summary["mean"]).abs() / summary["sd"]).max(skipna=False) < 0.3
    assert (selection().ensemble(4, 40, seed=1, progress=False)["sd"] > result["sd"])["coef[a]"]


def test_large_data_need_targets_or_rows_with_no_response():
    with pytest.raises(ValueError, match=r"needs targets=.*ensemble"):
        selection(targets=None, batch_size=20).sample()
    gappy = WHOLE.assign(z=TABLE["z"])
    fit = short_fit(selection(gappy, targets=None, batch_size=20), 3)
    assert fit.predict().table.equals(short_fit(selection(), 3).predict().table)
    with pytest.warns(UserWarning, match="rows 0, 1 are not among the model's targets"):
        fit.predict(TABLE[:2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tiers": 0}, "tiers must"),
        ({"rate": -1}, "rate must"),
        ({"batch_size": 2.5}, "batch_size must"),
        ({"cov": sp.Independent()}, "cov must have a range"),
        ({"targets": NEW.drop(columns="a")}, "Cannot predict targets: Unknown column 'a'"),
        ({"targets": NEW[:0]}, "targets has no rows"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        selection(**options)


def test_a_huge_rate_selects_everything_and_does_not_hang():
    model = sp.SiteSelection("z ~ a", survey(30), XY, targets=survey(2, seed=1), rate=1e18)
    assert (short_fit(model, 5).posterior["n_selected"] == 24).all()
