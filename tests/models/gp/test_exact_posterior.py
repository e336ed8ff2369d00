"""Every scheme against the posterior found by quasi-random quadrature."""

import functools

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import qmc

import spmcmc as sp
from reference import gp
from support.data import SCHEMES, TERMS, XY, design_of, short_fit, sites_of, survey
from support.distributions import quantile
from support.monte_carlo import LIMIT, mean_and_error

TABLE = survey(12, seed=3, slope_sd=0.7)
TABLE.loc[11, list(XY)] = TABLE.loc[0, list(XY)]
PRIOR_RATIO = 1e4
PRIORS = {
    "default": None,
    "paper": {
        "coef": sp.priors.ScaledNormal(0, PRIOR_RATIO),
        "variance": sp.priors.InverseGamma(2, 1),
        "noise_variance": sp.priors.InverseGamma(2, 1),
    },
}


def build(p, priors, reach):
    cov = sp.Exponential(reach)
    return sp.GP("z ~ a", TABLE, XY, varying=TERMS[:p], cov=cov, priors=PRIORS[priors])


@functools.cache
def exact_moments(p, priors, reach):
    """Of θ, θ² and the square roots of the rest, with their own standard errors."""
    chosen = build(p, priors, reach).priors
    each = [*chosen["variance"].values(), *chosen["range"].values(), chosen["noise_variance"]]
    x, distances = design_of(TABLE), cdist(sites_of(TABLE), sites_of(TABLE))
    estimates = []
    for seed in range(8):
        u = qmc.Sobol(len(each), seed=seed).random(2**13).clip(1e-7, 1 - 1e-7)
        values = np.column_stack([quantile(prior, u[:, i]) for i, prior in enumerate(each)])
        sigma = values[:, -1, None, None] * np.eye(len(x))
        for k in range(p):
            correlation = 0.05 ** (distances / values[:, p + k, None, None])
            sigma += values[:, k, None, None] * np.outer(x[:, k], x[:, k]) * correlation
        scales = values[:, [0, 1 if p == 2 else -1]]
        precision = (priors == "paper") / (PRIOR_RATIO * scales)
        heights, theta, spread = gp.integrate_coefs(
            sigma, x, TABLE["z"].to_numpy(), np.zeros(2), precision
        )
        moments = [theta, theta**2 + spread.diagonal(axis1=1, axis2=2), np.sqrt(values)]
        estimates.append(np.average(np.hstack(moments), 0, np.exp(heights - heights.max())))
    return np.mean(estimates, axis=0), np.std(estimates, axis=0, ddof=1) / np.sqrt(8)


def assert_exact(draws, p, priors, reach):
    observed = np.concatenate(
        [draws[..., :2], draws[..., :2] ** 2, np.sqrt(draws[..., 2:])], axis=2
    )
    free = observed.std(axis=(0, 1)) > 1e-9
    mean, error = mean_and_error(observed[..., free])
    exact, exact_error = (values[free] for values in exact_moments(p, priors, reach))
    error = np.hypot(error, exact_error)
    assert (error < 0.04 * observed[..., free].std(axis=(0, 1))).all(), "the test has no power"
    assert np.abs((mean - exact) / error).max() < LIMIT


@pytest.mark.parametrize(
    ("scheme", "reach"), [*((scheme, 0.5) for scheme in SCHEMES), ("collapsed", None)]
)
@pytest.mark.parametrize("priors", PRIORS)
@pytest.mark.parametrize("p", [1, 2])
def test_draws_have_the_exact_moments(p, priors, scheme, reach):
    model = build(p, priors, reach)
    count = 10_000 if scheme == "collapsed" else 50_000
    assert_exact(short_fit(model, count, scheme=scheme, warmup=None)._run.draws, p, priors, reach)


def test_the_collapsed_sampler_is_exact_with_a_poor_proposal():
    """A tuned one hides errors in the Hastings ratio, and seldom calls on the confined walk."""
    model, rng = build(1, "default", 0.5), np.random.default_rng(1)
    (chain,) = model._chains([rng], {"scheme": "collapsed"})
    poor = {"weights": [0.7, 0.3], "means": [[1.0, 0.5], [-1, 0]], "walk": np.eye(2), "steps": 1}
    poor["factors"], point = [0.6 * np.eye(2), 1.5 * np.eye(2)], np.zeros(2)
    chain.set_state({**poor, "point": point, "bound": np.inf})
    height = chain.proposal.mixture().densities(point[None]).item()
    bound = chain.target.log_density(point) - np.log(height) - 0.5
    chain.set_state({**poor, "point": point, "bound": bound})
    assert_exact(chain.advance(100_000)[None], 1, "default", 0.5)
