"""Moves on their own, or badly tuned. In a whole sweep, the others mend most of an error."""

import itertools

import numpy as np
import pandas as pd
from scipy import special, stats

import spmcmc as sp
from reference.correlation import exponential
from reference.sre import angle_of_logit
from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.covariance.givens import Givens
from spmcmc._kernels.sre.sketch import Sketch
from spmcmc.models.sre.hidden.sketch import tables
from spmcmc.priors import LogNormal, Normal
from support.counts import counts
from support.data import XY, short_fit, sites_of, survey
from support.monte_carlo import LIMIT, mean_and_error

CENTRES = np.random.default_rng(0).uniform(size=(8, 2))


def assert_moments(chain, from_prior, log_likelihoods):
    """Both are by draw and quantity."""
    weights = special.softmax(log_likelihoods)
    centre = weights @ from_prior
    chain, from_prior = (np.hstack([x, (x - centre) ** 2]) for x in (chain, from_prior))
    (mean, error), exact = mean_and_error(chain[None]), weights @ from_prior
    error = np.hypot(error, np.sqrt(weights**2 @ (from_prior - exact) ** 2))
    assert (error < 0.04 * chain.std(axis=0)).all(), "the test has no power"
    assert np.abs((mean - exact) / error).max() < LIMIT


def test_block_moves_keep_the_posterior_confined_to_where_the_finest_is_faint():
    table, rng, n = survey(6), np.random.default_rng(1), 30_000
    basis = sp.basis.Bisquare(centres=CENTRES, widths=[1.2] * 2 + [0.9] * 2 + [0.7] * 4)
    priors = {"coef": Normal(0, 0.4), "fine_variance": 0, "noise_variance": 1}
    priors |= {"K_variance": LogNormal(-0.5, 1), "K_range": LogNormal(0, 1)}
    model = sp.SRE("z ~ 1", table, XY, basis=basis, priors=priors)
    (chain,) = model._chains([rng], {})
    chain.set_state({"variances": [0, 1], "covariance": [1, 1, 0.1, 9, 9, 9], "precision_sum": 0})
    states = np.empty((2 * n, 6))
    for state in states:
        assert chain._sampler.step_blocks()
        state[:] = chain._arrays["covariance"]

    offsets, columns = np.linspace(-3, 3, 25), basis.evaluate(sites_of(table)).toarray()
    chosen = rng.choice(25, (3, n), p=special.softmax(-(offsets**2) / 2))
    variances, total = rng.lognormal(-0.5, 1, (3, n)), np.eye(6) + 0.4**2
    for own, variance, at in zip(np.split(np.arange(8), [2, 4]), variances, chosen, strict=True):
        each = np.array([exponential(CENTRES[own], x) for x in np.exp(offsets)])
        total = total + variance[:, None, None] * (columns[:, own] @ each @ columns[:, own].T)[at]
    prior_precision = np.trace(np.linalg.inv(each), axis1=1, axis2=2)[at] / variance
    is_faint = np.sum(columns[:, own] ** 2) < 0.5 * prior_precision
    assert 0.2 < is_faint.mean() < 0.8
    z = table["z"].to_numpy()
    logs = -(np.linalg.slogdet(total)[1] + np.linalg.solve(total, z) @ z) / 2
    states[:, :3] = np.log(states[:, :3])
    assert_moments(states, np.vstack([np.log(variances), chosen]).T[is_faint], logs[is_faint])


def test_a_walk_keeps_the_posterior_under_its_sketch():
    table, rng, n = counts("poisson", 12), np.random.default_rng(1), 30_000
    basis = sp.basis.Bisquare(centres=CENTRES, widths=[1.2] * 2 + [0.9] * 2 + [0.7] * 4)
    priors = {"K_variance": LogNormal(-0.5, 1), "K_range": LogNormal(0, 1)}
    response = sp.SRE("z ~ 1", table, XY, family="poisson", basis=basis, priors=priors)._predictor
    covariance, design = response.covariance, response.rows.matrix.toarray()
    kernel, means = covariance.kernel(), [np.eye(size) for size in (2, 2, 4)]
    sketch, state, variates = Sketch(kernel), np.asarray(kernel.state), Variates(rng)
    sketch.prepare(
        *tables(covariance, means, 4 * design.T @ design, design.T @ rng.normal(0, 3, 12))
    )
    from_prior, logs = np.array([covariance._draw_state(rng) for _ in range(n)]), np.empty(n)
    for i in range(n):
        state[:] = from_prior[i]
        kernel.prepare()
        logs[i] = (
            sketch.present_height() + np.log(np.linalg.cholesky(kernel.precision).diagonal()).sum()
        )
    walked = np.empty((n, 6))
    for row in walked:
        sketch.walk(variates)
        row[:] = state
    walked[:, :3], from_prior[:, :3] = np.log(walked[:, :3]), np.log(from_prior[:, :3])
    assert_moments(walked, from_prior, logs)


def test_moves_for_counts_are_exact_when_badly_tuned():
    """Tuned, there is one leap, and steps of σξ² soon undo what its fresh draw did."""
    table, rng, n = counts("poisson", 3).assign(z=[0, 3, 1]), np.random.default_rng(1), 200_000
    basis = sp.basis.Bisquare(centres=CENTRES[:1], widths=[1.2])
    priors = {"coef": Normal(0, 0.5), "K": np.eye(1), "fine_variance": LogNormal(-1, 1)}
    model = sp.SRE("z ~ 1", table, XY, family="poisson", basis=basis, priors=priors)
    (chain,) = model._chains([rng], {"scheme": "pcp"})
    tuned = short_fit(model, 1, chains=1, scheme="pcp")._run.states[0]
    chain.set_state(tuned | {"move_1": 1.2, "move_2": [1e-7, 1e-7, 1e-7, 0, 0.7]})
    gamma, variances, fines = np.empty((60_000, 2)), np.empty((60_000, 1)), np.empty((60_000, 3))
    for i in range(60_000):
        gamma[i], variances[i], *_ = chain._sweeper.advance(1)
        fines[i] = chain._arrays["fine"]
    coefs = model._predictor.rows.coefs(gamma)
    seen = np.column_stack([gamma[:, 0], coefs, np.log(variances), fines.sum(axis=1)])

    eta, coef, log_variance = rng.normal([0, 0, -1], [1, 0.5, 1], (n, 3)).T
    fine = np.exp(log_variance / 2) * rng.normal(size=(3, n))
    hidden = basis.evaluate(sites_of(table)).toarray() * eta + coef + fine
    logs = (table[["z"]].to_numpy() * hidden - np.exp(hidden)).sum(axis=0)
    assert_moments(seen, np.column_stack([eta, coef, log_variance, fine.sum(axis=0)]), logs)


def test_every_sweep_of_the_fine_effects_is_exact():
    """One in ten is a random walk. Many sites that are alike show each sweep's own error."""
    sites, priors = np.arange(5000), {"coef": -1, "K": 0, "fine_variance": 2}
    table = pd.DataFrame({"s": sites, "z": sites.clip(max=1)})  # a constant is refused
    model = sp.SRE("z ~ 1", table, "s", family="poisson", priors=priors)
    (chain,) = model._chains([np.random.default_rng(1)], {"scheme": "pcp"})
    chain.set_state(short_fit(model, 1, chains=1, scheme="pcp", warmup=50)._run.states[0])
    is_one = sites != model._predictor.rows.site[0]
    grid = np.linspace(-10, 10, 401)
    weights = special.softmax(grid - np.exp(grid - 1) - grid**2 / 4)
    for _ in range(60):
        chain.advance(1)
        powers = chain.get_state()["fine"][is_one, None] ** [1, 2]
        scores = stats.ttest_1samp(powers, [[weights @ grid, weights @ grid**2]]).statistic
        assert np.abs(scores).max() < LIMIT


def test_one_step_keeps_the_givens_prior():
    """The second level lies above the first, so that its truncation matters."""
    rng, n, levels = np.random.default_rng(1), 40_000, np.array([[0, 1.0], [1, 0.8]])
    logs = [np.full(n, np.inf)]
    for size, (mean, sd) in zip((2, 3), levels, strict=True):
        shares = special.ndtr((logs[-1] - mean) / sd) * np.sort(rng.uniform(size=(size, n)), 0)
        logs += [*(mean + sd * special.ndtri(shares[::-1]))]
    logits = rng.normal(0.5, 0.8, (10, n))
    eta = np.exp(np.array(logs[1:]) / 2) * rng.normal(size=(5, n))
    for (i, j), logit in reversed([*zip(itertools.combinations(range(5), 2), logits, strict=True)]):
        cosine, sine = np.cos(angle_of_logit(logit)), np.sin(angle_of_logit(logit))
        eta[[i, j]] = cosine * eta[i] - sine * eta[j], sine * eta[i] + cosine * eta[j]

    kernel = Givens(np.array([0, 2, 5], np.intp), levels, np.tile([0.5, 0.8], (10, 1)))
    before, state, variates = np.c_[(*logs[1:], *logits)], np.asarray(kernel.state), Variates(rng)
    after = before.copy()
    for row, own in zip(after, eta.T.copy(), strict=True):
        state[:] = row
        kernel.prepare()
        kernel.step(own, variates)
        row[:] = state

    def features(x):
        return np.c_[x, np.log(-np.diff(x[:, :5])), np.sum((x[:, 5:] - 0.5) ** 2, axis=1)]

    scores = stats.ttest_rel(features(after), features(before)).statistic
    assert np.abs(scores).max() < LIMIT
