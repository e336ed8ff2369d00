import numpy as np
import pytest
from scipy import stats

import spmcmc as sp
from reference.selection import posterior
from spmcmc.priors import LogNormal, Normal, ScaledNormal
from support.data import XY, design_of, short_fit, sites_of, survey
from support.monte_carlo import LIMIT, mean_and_error

TABLE, RATE = survey(10, seed=3), 1.5
MEDIANS = {"range": 1.5, "variance": 1.0, "noise_variance": 0.1}
FIXED = [(), ("range", "variance"), ("noise_variance",), tuple(MEDIANS)]


def scores(fixed, sampler_rate=RATE):
    priors = {k: v if k in fixed else LogNormal(np.log(v), 0.7) for k, v in MEDIANS.items()}
    priors["coef"] = {"Intercept": Normal(1, 1), "a": ScaledNormal(2, 0.5)}
    options = {"targets": TABLE[-1:], "tiers": 4, "rate": sampler_rate, "priors": priors}
    fit = short_fit(sp.SiteSelection("z ~ a", TABLE[:-1], XY, **options), 4000, warmup=200)
    selection = fit.selection()

    is_free = np.array([name not in fixed for name in MEDIANS])
    normals = stats.norm.ppf(stats.qmc.Sobol(3, seed=0).random(1024 if is_free.any() else 1))
    thetas = np.array(list(MEDIANS.values())) * np.exp(0.7 * is_free * normals)
    data = sites_of(TABLE), design_of(TABLE), TABLE["z"].to_numpy()[:-1]
    variances = np.column_stack([np.ones(len(thetas)), 0.5 * thetas[:, 1]])
    members, weights, means = posterior(
        *data, np.flatnonzero(selection["tier"]), RATE, thetas, np.array([1, 2]), variances
    )
    *coefs, target = np.einsum("st,stj->j", weights, means)
    by_subset = weights.sum(axis=1)
    sizes = np.bincount(members.sum(axis=1), by_subset)[:5]
    exact = [*coefs, *(weights.sum(axis=0) @ np.log(thetas))[is_free], *sizes]

    draws = fit._run.draws
    sampled = [draws[..., :2], np.log(draws[..., 2:5])[..., is_free], draws[..., 5:] == range(5)]
    mean, error = mean_and_error(np.concatenate(sampled, axis=2))
    # Subsets turn over many times between draws, and predictions mix draws that are far apart.
    shares = by_subset @ members
    share_error = np.sqrt(shares * (1 - shares) / 8000)
    prediction = fit.predict(kind="mean").table.iloc[0]
    return [
        *(mean - exact) / error,
        *(selection["frequency"].dropna() - shares) / share_error,
        (prediction["mean"] - target) / (prediction["sd"] / np.sqrt(200)),
    ]


@pytest.mark.parametrize("fixed", FIXED, ids=lambda names: "-".join(names) or "none")
def test_draws_follow_the_posterior_over_all_subsets(fixed):
    assert np.abs(scores(fixed)).max() < LIMIT


def test_a_planted_error_is_caught():
    assert np.abs(scores(FIXED[-1], 1.2 * RATE)).max() > LIMIT
