"""Geweke's test, on a 2 × 3 design with a missing cell and two groups: five families."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spmcmc as sp
from spmcmc.priors import GivensAngle, HalfStudentT, InverseGamma, InverseWishart, ScaledIdentity
from support.data import short_fit
from support.factorial import BASIS, XY, ensemble
from support.monte_carlo import LIMIT, joint_distribution_scores

TABLE = ensemble(4)[:-5]
# The levels overlap, so that the truncation of the second matters.
GIVENS = GivensAngle(
    eigenvalue_mean=[0, 0.3], eigenvalue_sd=[1, 0.8], angle_mean=0.3, angle_sd=1, cross_angle_sd=0.8
)
PRIORS = {
    "block exponential": {},
    # Nothing is stretched, so only the move of a range takes effects along.
    "ranges alone": {"K_variance": 0.5, "noise_variance": InverseGamma(3, 0.1)},
    # This resists the stretching of one block of a main effect.
    "a K that ties the blocks together": {"K": {"a:b": np.eye(5) / 20 + 1}},
    "the others": {
        "K": {
            "a": np.eye(5) + 0.3,
            "b(pair)": InverseWishart(np.eye(5) + 0.5, 6),
            "b(other)": ScaledIdentity(),
            "a:b(pair)": GIVENS,
        }
    },
}
UPPER = np.triu_indices(5, 1)


def scores(priors, damage=None, replicates=700):
    priors = {"noise_variance": InverseGamma(3, 1), **priors}
    if isinstance(priors.get("K", {}), dict):
        priors.setdefault("K_variance", HalfStudentT(4, 1))
    options = {"basis": BASIS, "weights": "v", "groups": {"b": {"pair": ["p", "q"]}}}
    model = sp.SpatialANOVA("z ~ a * b", TABLE, XY, priors=priors, **options)
    if damage:
        damage(model)
    (chain,) = model._chains([np.random.default_rng(2)], {})
    contrasts, site, v = model._problem.contrasts, model._problem.layout.site, TABLE["v"].to_numpy()
    in_rows = (
        model._problem.in_cells[model._problem.layout.cell][:, :, None]
        * model._problem.matrix[site].toarray()[:, None]
    )
    in_rows = in_rows.reshape(len(TABLE), -1)
    columns = (
        contrasts.of_cells[model._problem.layout.cell][:, :, None]
        * model._problem.matrix[site].toarray()[:, None]
    )
    columns = columns.reshape(len(TABLE), -1)
    same = (site[:, None] == site) / np.outer(v, v)
    centring = np.diag(1 / v) - same / (same.sum(axis=1) * v)[:, None]

    def precisions():
        lower = np.tril([kernel.precision for kernel in chain.kernels])
        return lower + np.tril(lower, -1).mT

    def prior(rng):
        state = {f"covariance_{m}": K._draw_state(rng) for m, K in enumerate(model._on_K)}
        chain.set_state(
            chain.get_state()
            | {**state, "noise_variance": model._parameters.one("noise_variance").drawn(rng)}
        )
        each = np.repeat(precisions(), np.diff(contrasts.runs), axis=0)
        theta = np.linalg.solve(np.linalg.cholesky(each).mT, rng.normal(size=(len(each), 5, 1)))
        return {**chain.get_state(), "theta": theta[..., 0], "each": each}

    def fitted(state):
        return in_rows @ (contrasts.report @ state["theta"]).ravel()

    def data_given(state, rng):
        return rng.normal(fitted(state), np.sqrt(state["noise_variance"] * v))

    def sweep(state, z, rng):
        # The kernel reads this very array.
        model._problem.gram[-1] = model._problem.gram[:, -1] = (
            np.column_stack([columns, z]).T @ centring @ z
        )
        chain.advance(1)
        each = np.repeat(precisions(), np.diff(contrasts.runs), axis=0)
        theta = np.array(chain._sampler.effects).reshape(-1, 5)
        return {**chain.get_state(), "theta": theta, "each": each}

    def features(state, z):
        theta, noise, left = state["theta"], state["noise_variance"], z - fitted(state)
        q, sizes = (
            state["each"][contrasts.runs[:-1]],
            np.einsum("ei,eij,ej->e", theta, state["each"], theta),
        )
        diagonals = q.diagonal(axis1=1, axis2=2)
        positive = [np.linalg.eigvalsh(q), diagonals, sizes, noise, left @ centring @ left / noise]
        correlations = (q / np.sqrt(diagonals[:, None] * diagonals[..., None]))[:, *UPPER]
        # An error that every term shares shows best in a total.
        totals = [sizes.sum() - theta.size, correlations.sum(axis=0)]
        values = np.concatenate(
            [*map(np.log, positive), np.arcsinh(theta), correlations, *totals], axis=None
        )
        return np.round(np.append(values, values**2), 10)

    return joint_distribution_scores(prior, data_given, sweep, features, 1, replicates)


@pytest.mark.parametrize("name", PRIORS)
def test_a_sweep_keeps_the_joint_distribution(name):
    assert np.abs(scores(PRIORS[name])).max() < LIMIT


def test_so_it_does_when_every_K_is_known():
    """Factors are then kept between sweeps."""
    assert np.abs(scores({"K": np.eye(5) + 0.3}, replicates=250)).max() < LIMIT


def test_the_noise_is_drawn_given_the_stretched_effects(monkeypatch):
    """It is (scale + squares / 2) / G, so two scales on one stream give the squares away."""
    monkeypatch.setattr("spmcmc.models.anova.chain.schedule", lambda *arguments: (1, 2))
    rows = []
    for scale in (1, 2):
        priors = {"noise_variance": InverseGamma(3, scale)}
        model = sp.SpatialANOVA("z ~ a * b", TABLE, XY, priors=priors, basis=BASIS)
        rows.append(short_fit(model, 1, warmup=0)._run.draws[:, 0])
    first, second = (row[:, 0] for row in rows)
    squares = 2 * (2 * first - second) / (second - first)
    assert_allclose(model._predictor.deviance(rows[1]), model._problem.deviance(squares, second))


@pytest.mark.parametrize("name", ["block exponential", "ranges alone"])
def test_a_planted_error_is_caught(name):
    def forget_the_data(model):
        model._problem.contrasts.shifts[:] = 0

    assert np.abs(scores(PRIORS[name], forget_the_data, 200)).max() > LIMIT
