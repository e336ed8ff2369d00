"""The nearest-neighbour likelihood against the exact one, and against its own dense algebra."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

import spmcmc as sp
from reference import gp
from reference.correlation import exponential
from spmcmc.inference.metropolis import MetropolisChain
from spmcmc.models.gp.neighbors import NeighborSolver
from spmcmc.models.gp.ordering import Snap, arrange, nearest_earlier
from spmcmc.priors import HalfStudentT, LogNormal, Normal
from support.data import TERMS, XY, design_of, short_fit, sites_of, survey
from support.distributions import quantile
from support.monte_carlo import LIMIT, joint_distribution_scores


def with_repeats(table, sites):
    return table.assign(**dict(zip(XY, sites_of(table)[sites].T, strict=True)))


TABLE = with_repeats(survey(45, slope_sd=0.7), [*range(35), 0, 0, 0, 0, 1, 1, 2, 3, 3, 3])
NEW = survey(20, seed=1).assign(region=list("abcbbabbbbbabbbbbbbb"))
NEW.loc[0, list(XY)] = TABLE.loc[3, list(XY)]
ROW = np.array([1.2, 1.7, 0.9, 0.4, 0.5, 0.8, 0.3])
KNOWN = {"coef": ROW[:2], "variance": ROW[2:4], "range": ROW[4:6], "noise_variance": ROW[6]}
FAMILIES = [
    sp.Exponential(),
    sp.Exponential(0.4),
    sp.Matern(2.5),
    sp.Matern(0.8).tapered(0.6),
    sp.SquaredExponential(),
    sp.Spherical().anisotropic(2, 0.5),
    sp.PoweredExponential(1.5),
    sp.Equicorrelated(0.3),
    sp.Independent(),
]


def dense_vecchia(model):
    """A function from a row to the covariance that the graph implies, for exponential processes."""
    p, graph = len(model.varying), model._predictor.solver.graph
    sites, x, pooling = sites_of(model.data), design_of(model.data, p), graph.pooling.toarray()
    given = [members[members >= 0] for members in graph.members[:, :-1]]

    def covariance(row):
        correlations = [exponential(sites, reach) for reach in row[2 + p : -1]]
        sigma = gp.covariance(x, correlations, row[2 : 2 + p]) + row[-1] * np.eye(len(x))
        return gp.vecchia_covariance(sigma, pooling, given, row[-1])

    return covariance


def known_fit(table, neighbors, **options):
    options = {"varying": TERMS, "priors": KNOWN, **options}
    return short_fit(sp.GP("z ~ a", table, XY, neighbors=neighbors, **options), 1, chains=1)


@pytest.mark.parametrize("cov", FAMILIES, ids=repr)
@pytest.mark.parametrize("varying", [["Intercept"], ["a"], TERMS], ids="+".join)
def test_with_every_neighbour_the_likelihood_is_exact(cov, varying):
    options = {
        "varying": varying,
        "cov": {varying[-1]: cov},
        "priors": {"coef": {"a": Normal(1, 2)}},
    }
    exact, near = (sp.GP("z ~ a", TABLE, XY, neighbors=m, **options) for m in (None, 44))
    rng = np.random.default_rng(0)
    draws = np.array([[p.dispersed(rng) for p in exact._parameters] for _ in range(3)])[
        [0, 1, 1, 2]
    ]
    heights = [
        model._predictor.solver.marginal().log_likelihood(draws[0]) for model in (near, exact)
    ]
    assert heights[0] == pytest.approx(heights[1], rel=1e-10)
    assert_allclose(near._predictor.deviance(draws), exact._predictor.deviance(draws), rtol=1e-10)
    pointwise = [model._predictor.pointwise_log_likelihood(draws) for model in (near, exact)]
    assert_allclose(*pointwise, rtol=1e-8, atol=1e-10)


def test_with_every_neighbour_the_draws_and_criteria_are_those_of_the_exact_gp():
    exact, near = (short_fit(sp.GP("z ~ a", TABLE, XY, neighbors=m)) for m in (None, 44))
    assert_allclose(near._run.draws, exact._run.draws, rtol=1e-5)
    assert_allclose([near.dic(), near.waic()], [exact.dic(), exact.waic()], rtol=1e-6)


@pytest.mark.parametrize("kind", ["response", "mean"])
def test_with_every_neighbour_prediction_is_exact(kind):
    exact, near = known_fit(TABLE, None), known_fit(TABLE, 44)
    for ask in (
        lambda fit: fit.predict(NEW, kind=kind),
        lambda fit: fit.predict(NEW, kind=kind, by="region"),
        lambda fit: fit.surface("a", NEW[list(XY)]),
    ):
        assert_allclose(ask(near).table, ask(exact).table, rtol=1e-9)

    def between(first, second):
        correlations = [exponential(sites_of(first), reach, sites_of(second)) for reach in ROW[4:6]]
        return gp.covariance(design_of(first), correlations, ROW[2:4], design_of(second))

    cross, sigma = between(NEW, TABLE), between(TABLE, TABLE) + ROW[-1] * np.eye(len(TABLE))
    covariance = between(NEW, NEW) - cross @ np.linalg.solve(sigma, cross.T)
    covariance += (kind == "response") * ROW[-1] * np.eye(len(NEW))
    errors = near.simulate(NEW, 4000, kind=kind, seed=1) - exact.predict(NEW).table["mean"].values
    white = np.linalg.solve(np.linalg.cholesky(covariance), errors.T)
    scores = (white @ white.T / 4000 - np.eye(len(NEW))) / np.sqrt((1 + np.eye(len(NEW))) / 4000)
    assert np.abs(scores).max() < LIMIT


@pytest.mark.parametrize("neighbors", [1, 5])
def test_with_few_neighbours_it_is_the_dense_vecchia_density(neighbors):
    model = sp.GP("z ~ a", TABLE, XY, varying=TERMS, neighbors=neighbors)
    sigma, x, y = dense_vecchia(model)(ROW), design_of(TABLE), TABLE["z"].to_numpy()
    expected = gp.integrate_coefs(sigma, x, y, np.zeros(2), np.zeros(2))[0]
    assert model._predictor.solver.marginal().log_likelihood(ROW) == pytest.approx(
        expected, rel=1e-10
    )
    joint = stats.multivariate_normal.logpdf(y, x @ ROW[:2], sigma)
    assert model._predictor.deviance(ROW[None]) == pytest.approx(-2 * joint, rel=1e-10)
    for i in (0, 2, 9, 44):
        rest = np.arange(len(y)) != i
        others = stats.multivariate_normal.logpdf(y[rest], x[rest] @ ROW[:2], sigma[rest][:, rest])
        assert model._predictor.pointwise_log_likelihood(ROW[None])[0, i] == pytest.approx(
            joint - others
        )


def test_with_few_neighbours_prediction_is_close_to_exact():
    table, new = survey(500, slope_sd=0.7), survey(300, seed=1)
    new["region"] = (3 * new["x"]).astype(int)
    exact, near = known_fit(table, None), known_fit(table, 15)
    for options in ({}, {"by": "region"}):
        wanted, got = (fit.predict(new, **options).table for fit in (exact, near))
        assert_allclose(got["sd"], wanted["sd"], rtol=0.05)
        assert np.sqrt(np.mean(((got["mean"] - wanted["mean"]) / wanted["sd"]) ** 2)) < 0.2


def test_many_repeats_do_not_crowd_out_other_sites():
    table = with_repeats(survey(480), np.arange(480) % 8)
    exact, near = known_fit(table, None), known_fit(table, 15)
    assert near.dic() == pytest.approx(exact.dic(), rel=1e-10)
    assert_allclose(near.predict(NEW).table, exact.predict(NEW).table, rtol=1e-8)


def test_a_target_on_which_no_process_acts_has_only_noise():
    priors = {"coef": [1, 2], "variance": 1, "range": 0.5, "noise_variance": 0.25}
    fit, new = known_fit(TABLE, 5, varying=["a"], priors=priors), NEW.assign(a=0.0)
    assert_allclose(fit.predict(new).table[["mean", "sd"]], [[1, 0.5]] * len(new))
    assert_allclose(fit.simulate(new, 3, kind="mean"), 1)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_neighbours_are_the_nearest_earlier_points(dimension):
    points = np.random.default_rng(0).normal(size=(600, dimension)) ** 3
    distances = np.where(np.tri(600, k=-1, dtype=bool), cdist(points, points), np.inf)
    expected = np.where(np.tri(600, 7, k=-1, dtype=bool), distances.argsort(axis=1)[:, :7], -1)
    assert np.array_equal(nearest_earlier(points, 7), expected)


def test_the_order_runs_from_coarse_to_fine():
    points = np.random.default_rng(0).uniform(size=(3000, 2)) ** 4  # crowded into one corner
    nearby, order = arrange(Snap(points)(points))
    assert sorted(nearby[order]) == list(range(3000))
    # The first 64 are one from each cell of an 8 × 8 grid, so no point is a diagonal from them all.
    assert cdist(points, points[nearby[order[:64]]]).min(axis=1).max() < np.sqrt(2) / 8


def test_ties_on_a_grid_depend_on_neither_units_nor_the_order_of_rows():
    grid = survey(144).assign(x=np.arange(144) // 12, y=np.arange(144) % 12)
    moved = grid.assign(x=0.1 * grid["x"] + 77.7, y=0.1 * grid["y"] - 3.3)[::-1]
    first, second = (
        known_fit(table, 3, priors={**KNOWN, "range": reach})
        for table, reach in ((grid, 5), (moved, 0.5))
    )
    assert first.dic() == pytest.approx(second.dic(), rel=1e-10)
    assert_allclose(first.predict().table, second.predict().table[::-1], rtol=1e-8)


def joint_scores(p, replicates, samplers_noise_scale=0.7):
    table = with_repeats(survey(9, seed=2), [*range(7), 0, 0])
    priors = {"coef": Normal(0.5, 1), "variance": HalfStudentT(3, 1), "range": LogNormal(-1, 0.8)}
    each = [priors["variance"]] * p + [priors["range"]] * p + [HalfStudentT(3, 0.7)]
    priors["noise_variance"] = HalfStudentT(3, samplers_noise_scale)
    model = sp.GP("z ~ a", table, XY, varying=TERMS[:p], priors=priors, neighbors=2)
    frozen, x = short_fit(model, 1, chains=1, warmup=200)._run.states[0], design_of(table)
    u = np.random.default_rng(0).uniform(size=(len(each), replicates))
    positives = iter(np.column_stack(list(map(quantile, each, u))))
    covariance = dense_vecchia(model)

    def data_given(row, rng):
        return x @ row[:2] + np.linalg.cholesky(covariance(row)) @ rng.normal(size=9)

    def sweep(row, y, rng):
        given = dataclasses.replace(model._predictor.solver.problem, y=y)
        chain = MetropolisChain(
            NeighborSolver(given, model._engine.neighborhood.nearness).marginal(),
            rng,
            given.not_factorised,
        )
        chain.set_state(frozen)
        chain.move_to(row)
        return chain.advance(4)[-1]

    def features(row, y):
        residual = y - x @ row[:2]
        signed, squares = np.arcsinh([*row[:2], *(residual @ x)]), residual @ residual
        logs = np.log([*row[2:], squares, squares / row[-1]])
        return np.concatenate([signed, signed**2, logs, logs**2])

    def prior(rng):
        return np.append(rng.normal(0.5, 1, size=2), next(positives))

    return joint_distribution_scores(prior, data_given, sweep, features, 1, replicates, rounds=1)


def test_a_sweep_keeps_the_joint_distribution():
    assert np.abs(joint_scores(2, 1000)).max() < LIMIT


def test_a_planted_error_is_caught():
    assert np.abs(joint_scores(2, 1000, 0.25)).max() > LIMIT


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"neighbors": 0}, "neighbors must be"),
        ({"neighbors": 2.5}, "neighbors must be a whole number"),
        ({"neighbors": True}, "neighbors must be"),
        ({"neighbors": "15"}, "neighbors must be"),
        ({"neighbours": 15}, "Did you mean 'neighbors'"),
        ({"neighbors": 350}, "at most 300"),
        ({"neighbors": 5, "varying": []}, "needs a varying term"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sp.GP("z ~ a", pd.concat([TABLE] * 8), XY, **options)


def test_what_needs_the_exact_likelihood_says_so():
    model = sp.GP("z ~ a", TABLE, XY, cov=sp.Exponential(0.5), neighbors=5)
    for ask in (
        lambda: model.sample(scheme="cp"),
        model.convergence_rates,
        short_fit(model).convergence_rates,
    ):
        with pytest.raises(ValueError, match="needs the exact likelihood"):
            ask()


def test_chosen_ranges_keep_the_neighbours():
    model = sp.GP("z ~ a", TABLE, XY, neighbors=5)
    assert model.choose_ranges([0.3, 0.6], seed=1, progress=False).model.neighbors == 5
