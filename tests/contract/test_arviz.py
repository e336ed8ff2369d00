"""ArviZ's own functions run on every model's export."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import spmcmc as sp
from support.data import XY, short_fit, survey

with warnings.catch_warnings(action="ignore", category=FutureWarning):  # it advertises ArviZ 1
    import arviz

TABLE = survey(20).assign(z=lambda t: t["z"].abs().round().mask(t.index == 0))
TABLE = TABLE.set_axis([*"abcdefghij"] * 2)
WHOLE = {"log_likelihood": True, "posterior_predictive": True, "seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore:::arviz")  # these chains are far too short


def anova():
    sites = survey(12)
    table = pd.concat(dict.fromkeys("uvw", sites), names=["f", "site"]).drop([("v", 0), ("w", 0)])
    table["z"] += np.random.default_rng(1).normal(size=len(table))
    return short_fit(sp.SpatialANOVA("z ~ g", table.assign(g=table.index.codes[0]), XY), 20)


def selection():
    table = survey(60)
    model = sp.SiteSelection("z ~ a", table, XY, targets=table[:4], batch_size=2)
    return short_fit(model, 150, thin=2)


def check(data):
    assert arviz.loo(data, pointwise=True).pareto_k.notnull().all()
    assert arviz.summary(data)["mean"].notna().all()
    assert data["log_likelihood"]["response"].any(["chain", "draw"]).all()


def test_rows_keep_their_labels(build):
    fit = short_fit(build("z ~ a", TABLE, XY), 20)
    data = fit.to_arviz(**WHOLE)
    check(data)
    for group in ("observed_data", "log_likelihood", "posterior_predictive"):
        assert list(data[group]["observation"]) == list(TABLE.index[1:])
    replicates = data["posterior_predictive"]["response"]
    assert replicates.shape == (2, 20, 19)
    assert replicates.equals(fit.to_arviz(**WHOLE)["posterior_predictive"]["response"])


def test_replicates_follow_their_own_rows():
    table = survey(20).assign(z=lambda t: t["z"] + 50 * t["a"])
    data = short_fit(sp.GP("z ~ a", table, XY)).to_arviz(**WHOLE)
    assert abs(data["posterior_predictive"]["response"] - table["z"].to_numpy()).max() < 8


def test_an_anova_has_no_place_holders_and_no_score_for_a_lone_row(tmp_path):
    data = anova().to_arviz(**WHOLE)
    check(data)
    assert list(data["observed_data"]["observation"][:2]) == ["u, 0", "u, 1"]
    assert list(data["log_likelihood"]["observation"][:2]) == ["u, 1", "u, 2"]
    data.to_netcdf(tmp_path / "data.nc", engine="h5netcdf")


def test_site_selection_scores_its_responses_at_the_draws_that_it_kept():
    fit = selection()
    data, tiers = fit.to_arviz(**WHOLE), fit.selection()["tier"]
    check(data)
    assert list(data["log_likelihood"]["observation"]) == list(tiers.index[tiers > 0])
    kept = data["posterior"]["noise_variance"].sel(draw=data["log_likelihood"]["draw"])
    assert np.allclose(kept.to_numpy().ravel(), fit._pooled()[:, :, 4].mean(axis=1))


def test_a_thinned_site_selection_has_one_likelihood_for_each_draw():
    fit = short_fit(sp.SiteSelection("z ~ a", survey(12), XY), 5, thin=3)
    assert list(fit.to_arviz(log_likelihood=True)["log_likelihood"]["draw"]) == [0, 1, 2, 3, 4]
    assert np.allclose(fit._numbered()[0][:, 0, 4], fit.posterior["noise_variance"].values.ravel())


def plot(fit):
    data = fit.to_arviz(**WHOLE)
    if arviz.__version__.startswith("1."):
        pytest.skip("ArviZ 1 has other plots.")
    with arviz.rc_context({"plot.max_subplots": 12}):
        arviz.plot_posterior(data)
        arviz.plot_trace(data)
        arviz.plot_ppc(data, num_pp_samples=3)
    plt.close("all")


@pytest.mark.slow
def test_plots(build):
    plot(short_fit(build("z ~ a", TABLE, XY, priors={"coef": {"a": 0.1}}), 20))


@pytest.mark.slow
def test_plots_of_special_cases():
    cov = {"Intercept": sp.Exponential(), "a": sp.Independent()}
    for fit in (anova(), selection(), short_fit(sp.GP("z ~ a", TABLE, XY, cov=cov, varying=cov))):
        plot(fit)
