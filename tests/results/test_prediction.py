import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spmcmc as sp
from support.data import XY, short_fit, survey

NEW = survey(200, seed=1).set_axis(range(1000, 1200))


@pytest.fixture(scope="module")
def fit():
    priors = {"variance": 1, "range": 0.5, "noise_variance": 0.25}
    return short_fit(sp.GP("z ~ a", survey(), XY, priors=priors))


def test_scores_equal_the_closed_forms_for_a_normal(fit):
    prediction, y = fit.predict(NEW, level=0.9), NEW["z"]
    mean, sd, lower, upper = (values for _, values in prediction.table.items())
    z = (y - mean) / sd
    expected = {
        "mae": (y - mean).abs().mean(),
        "rmse": np.sqrt(((y - mean) ** 2).mean()),
        "crps": (
            sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
        ).mean(),
        "interval": (upper - lower + 20 * (y - y.clip(lower, upper)).abs()).mean(),
        "coverage": y.between(lower, upper).mean(),
    }
    scores = prediction.score(y)
    assert list(scores.index) == list(expected)
    assert scores.to_dict() == pytest.approx(expected, rel=1e-3)


def test_observed_values_are_matched_by_index_and_may_be_missing(fit):
    prediction = fit.predict(NEW)
    assert prediction.score(NEW["z"][::-1]).equals(prediction.score(NEW["z"].to_numpy()))
    some = prediction.score(NEW["z"].where(NEW.index < 1050))
    pd.testing.assert_series_equal(some, fit.predict(NEW[:50]).score(NEW["z"]))
    with pytest.raises(ValueError, match="lacks rows 1000"):
        prediction.score(NEW["z"].reset_index(drop=True))
    with pytest.raises(ValueError, match="200 values"):
        prediction.score([1, 2])


def test_memory_does_not_grow_as_targets_times_draws(fit):
    targets = pd.DataFrame(np.random.default_rng(0).uniform(size=(12_000, 3)), columns=[*XY, "a"])
    longer = short_fit(fit.model, 500)

    def peak(count):
        tracemalloc.start()
        try:
            longer.predict(targets[:count], draws=1000)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    fit.predict(NEW)  # so that neither peak includes imports
    few, many = peak(6000), peak(12_000)  # each is several chunks
    at_100_000 = many + max(many - few, 0) / 6000 * 88_000
    assert at_100_000 < 8 * 1000 * 100_000 / 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "respnse"}, "Did you mean 'response'"),
        ({"level": 95}, "level must lie strictly between 0 and 1"),
        ({"inverse": "exp"}, "inverse must be a function"),
        ({"inverse": np.log}, "inverse must give one finite number"),
        ({"exceeds": "high"}, "exceeds must be a number"),
        ({"by": "county"}, "Unknown column 'county'"),
    ],
)
def test_mistakes_are_named(fit, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit.predict(NEW, **options)
