import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spmcmc as sp
from support.data import XY, short_fit, survey

with warnings.catch_warnings(action="ignore", category=FutureWarning):  # it advertises ArviZ 1
    import arviz


@pytest.fixture(scope="module")
def fit():
    return short_fit(sp.GP("z ~ a", survey(), XY), 300, warmup=None)


def test_the_summary_describes_the_posterior(fit):
    summary, noise = fit.summary(level=0.8), fit.posterior["noise_variance"].to_numpy()
    rows = ["coef[Intercept]", "coef[a]", "variance[Intercept]", "range[Intercept]"]
    assert list(summary.index) == [*rows, "noise_variance"]
    expected = {
        "mean": noise.mean(),
        "sd": noise.std(ddof=1),
        "lower": np.quantile(noise, 0.1),
        "upper": np.quantile(noise, 0.9),
        "ess_bulk": float(arviz.ess(noise)),
        "ess_tail": float(arviz.ess(noise, method="tail", prob=(0.05, 0.95))),
        "r_hat": float(arviz.rhat(noise)),
    }
    assert list(summary.columns) == list(expected)
    assert summary.loc["noise_variance"].to_dict() == pytest.approx(expected, rel=1e-6)
    assert list(fit.summary(["coef", "range[Intercept]"]).index) == [*rows[:2], rows[3]]


def test_arviz_can_use_it(fit):
    converted = fit.to_arviz(log_likelihood=True)
    assert_allclose(arviz.summary(converted, round_to="none")["mean"], fit.summary()["mean"])
    assert converted.log_likelihood["response"].shape == (2, 300, 40)


def test_arviz_gets_a_fixed_parameter_as_a_constant():
    converted = short_fit(sp.GP("z ~ a", survey(), XY, priors={"noise_variance": 0.3})).to_arviz()
    assert "noise_variance" not in converted.posterior
    assert converted.constant_data["noise_variance"] == 0.3


def test_too_few_draws_have_a_summary_but_no_diagnostics(fit):
    few = short_fit(fit.model, 3)
    assert list(few.summary().dropna(axis=1)) == ["mean", "sd", "lower", "upper"]
    assert "may not have converged" in repr(few)


def test_scale_reduction_is_reported_by_parameter(fit):
    assert list(fit.psrf().index) == list(fit.summary().index)
    assert fit.psrf().max() <= fit.mpsrf() < 1.1
    assert fit.mpsrf_m(1.1) <= fit.mpsrf_m(1.02)
    with pytest.raises(ValueError, match="at least 2 chains"):
        short_fit(fit.model, chains=1).mpsrf()


def test_criteria_prefer_the_true_model():
    table = survey(120)
    spatial, plain = (
        short_fit(sp.GP("z ~ a", table, XY, varying=v), 200) for v in ("Intercept", [])
    )
    assert spatial.dic() < plain.dic() - 20
    assert spatial.waic() < plain.waic() - 20


def test_editing_the_posterior_does_not_change_the_fit(fit):
    own = short_fit(fit.model)
    before = own.summary()
    own.posterior["noise_variance"][:] = 0
    assert own.summary().equals(before)
