"""Long chains against draws from the prior, made here and weighted by their likelihood.

This sees small errors that the few sweeps of a joint-distribution test leave no time to grow.
"""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import spmcmc as sp
from reference.correlation import exponential
from reference.families import log_density
from reference.sre import angle_of_logit
from spmcmc.priors import GivensAngle, InverseGamma, LogNormal, Normal, UniformSD
from support.counts import FAMILIES, counts
from support.data import XY, design_of, short_fit, sites_of
from support.monte_carlo import LIMIT, mean_and_error

N = 150_000
CENTRES = np.random.default_rng(0).uniform(size=(8, 2))
BLOCKS = np.split(np.arange(8), [2, 4])
BASIS = sp.basis.Bisquare(centres=CENTRES, widths=[1.2] * 2 + [0.9] * 2 + [0.7] * 4)
COEF, VARIANCE, RANGE = Normal(0, 0.4), LogNormal(-1.5, 1), LogNormal(0, 1)
ANGLES = {"angle_mean": 0.5, "angle_sd": 0.8, "cross_angle_sd": 0.6}
LEVELS = [(-1, 0.8), (-1, 0.6), (-1.5, 0.7)]  # they overlap, so that truncation matters


def blocks(rng):
    variances = rng.lognormal(VARIANCE.mu, VARIANCE.sigma, (3, N))
    offsets = np.linspace(-3, 3, 25)
    chosen = rng.choice(25, (3, N), p=special.softmax(-(offsets**2) / 2))
    eta = []
    for own, variance, at in zip(BLOCKS, variances, chosen, strict=True):
        roots = np.linalg.cholesky([exponential(CENTRES[own], x) for x in np.exp(offsets)])
        eta += [*np.einsum("nij,jn->in", roots[at], rng.normal(size=(len(own), N))) * variance**0.5]
    return np.array(eta), [*variances, *np.exp(offsets[chosen])]


def givens(rng):
    logs = [np.full(N, np.inf)]
    for own, (mean, sd) in zip(BLOCKS, LEVELS, strict=True):
        shares = special.ndtr((logs[-1] - mean) / sd) * np.sort(rng.uniform(size=(len(own), N)), 0)
        logs += [*(mean + sd * special.ndtri(shares[::-1]))]
    values, level = np.exp(logs[1:]), np.repeat([0, 1, 2], [2, 2, 4])
    eta = np.sqrt(values) * rng.normal(size=(8, N))
    for i, j in reversed(list(itertools.combinations(range(8), 2))):
        angle = angle_of_logit(rng.normal(*((0.5, 0.8) if level[i] == level[j] else (0, 0.6)), N))
        cosine, sine = np.cos(angle), np.sin(angle)
        eta[[i, j]] = cosine * eta[i] - sine * eta[j], sine * eta[i] + cosine * eta[j]
    return eta, [*values]


ON_K = {
    blocks: {"K_variance": VARIANCE, "K_range": RANGE},
    givens: {
        "K": GivensAngle(
            eigenvalue_mean=[mean for mean, _ in LEVELS],
            eigenvalue_sd=[sd for _, sd in LEVELS],
            **ANGLES,
        )
    },
}


def features(signed, positive):
    values = np.array([*np.arcsinh(signed), *np.log(positive)])
    return np.array([*values, *values**2, *(values[2:9] * values[3:10])])


@pytest.mark.parametrize(
    ("name", "on_K", "scheme"),
    [
        ("gaussian", blocks, None),
        ("gaussian", givens, None),
        ("poisson", blocks, "pcp"),
        ("gamma", blocks, "pcp"),
    ],
)
def test_draws_have_the_exact_moments(name, on_K, scheme, monkeypatch):
    monkeypatch.setattr(
        "spmcmc.models.sre.chain.MOST_GAUSSIAN_REPEATS", 3
    )  # more would add only time
    table, rng = counts("poisson" if name == "gaussian" else name, 5, 1), np.random.default_rng(1)
    table["size"] = 1.0
    table["z"] = {"gaussian": table["hidden"], "poisson": [0, 3, 1, 2, 0]}.get(name, table["z"])
    priors = {"coef": COEF, "fine_variance": UniformSD(1), **ON_K[on_K]}
    priors |= {"gaussian": {"noise_variance": InverseGamma(3, 1)}, "poisson": {}}.get(
        name, {"shape": LogNormal(1, 0.7)}
    )
    options = FAMILIES.get(name, {}) | {"basis": BASIS, "fine_weights": "v", "priors": priors}
    model = sp.SRE("z ~ a", table, XY, **options)
    draws = np.moveaxis(short_fit(model, 5000, warmup=200, scheme=scheme)._run.draws, 2, 0)
    seen = features([*draws[:2], *draws[-8:]], draws[2:-8])
    mean, error = mean_and_error(np.moveaxis(seen, 0, 2))

    (eta, of_K), coefs = on_K(rng), rng.normal(COEF.mean, COEF.sd, (2, N))
    variances, z = [rng.uniform(size=N) ** 2], table[["z"]].to_numpy()
    fine = (
        np.sqrt(variances[0] * table[["v"]].to_numpy()) * rng.normal(size=(4, N))[[0, 1, 2, 3, 0]]
    )
    hidden = design_of(table) @ coefs + BASIS.evaluate(sites_of(table)) @ eta + fine
    if name == "gaussian":
        variances.append(1 / rng.gamma(3, size=N))
        logs = stats.norm.logpdf(z, hidden, variances[1] ** 0.5)
    else:
        variances += [rng.lognormal(1, 0.7, N)] * (name == "gamma")
        logs = log_density(name, "log", z, hidden, 1, variances[-1])
    weights, values = special.softmax(logs.sum(axis=0)), features([*coefs, *eta], variances + of_K)
    exact = values @ weights
    error = np.hypot(error, np.sqrt((values - exact[:, None]) ** 2 @ weights**2))
    assert (error < 0.04 * seen.std(axis=(1, 2))).all(), "the test has no power"
    assert np.abs((mean - exact) / error).max() < LIMIT


def test_blocks_that_mimic_one_another_still_mix():
    """The finest block has all the signal, and the coarse ones can be anything small."""
    rng, basis = np.random.default_rng(0), sp.basis.Bisquare(4, coarsest=16)
    sites = np.linspace(0, 1, 2000)
    K = np.diag(np.where(np.arange(240) < 112, 1e-9, 1))
    table = basis.simulate(sites, K, fine_variance=0.01, noise_variance=0.01, seed=rng)
    model = sp.SRE("observed ~ 1", table.assign(s=sites), "s", basis=basis)
    assert short_fit(model, 200, chains=1).summary("K_variance")["ess_bulk"].min() > 40
