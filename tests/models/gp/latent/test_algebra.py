"""The kernels' densities and gradients, and predictions from a field, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from reference.families import tweedie_log_density
from spmcmc.components.measurements import Tweedie
from support.data import short_fit
from support.latent import FAMILIES, Example
from support.learnt import CASES, table_of

EVERY_FAMILY = [(name, "weights and offset") for name in FAMILIES]
EVERY_STRUCTURE = [("poisson", name) for name in CASES if name != "weights and offset"]


def started(example, scheme="pcp"):
    rng = np.random.default_rng(0)
    (chain,) = example.model._engine.chains([rng], {"scheme": scheme})
    chain.start(np.array([p.dispersed(rng) for p in example.parameters]), 20, lambda: None)
    return chain.posterior, example.values(chain.advance(21)[-1])


def reference_density(example, posterior, values):
    """Of the state where the kernel stands, given the parameters."""
    problem, state = example.model._engine.problem, posterior.motion.state
    order, row = example.model._engine.shared[0].order, np.ones((1, len(example.parameters)))
    row = problem.draws(np.append(row, state.gamma)[None])[0]
    effects = [p for p in example.parameters if p.role in ("coefficient", "effect")]
    values = values | {p.label: example.values(row)[p.label] for p in effects}
    sds, w = example.fine_sds(values), np.asarray(state.w)
    fine, sigma = np.asarray(state.fine)[: len(sds)], example.field_covariance(values, order)
    total = -w @ np.linalg.solve(sigma, w) / 2 + stats.norm.logpdf(fine, 0, sds).sum()
    for p in effects:
        if p.name == "coef":
            total += stats.norm.logpdf(values[p.label], p.prior.mean, p.prior.sd)
        else:
            total -= values[p.label] ** 2 / values[f"group_variance[{p.term[0]}]"] / 2
    hidden = example.hidden(values, w[np.argsort(order)], fine)
    assert_allclose(state.hidden, hidden, atol=1e-9)
    return total + example.log_likelihood(hidden, values, given_multiples=True).sum()


@pytest.mark.parametrize("neighbors", [None, 3])
@pytest.mark.parametrize(("family", "structure"), EVERY_FAMILY + EVERY_STRUCTURE)
def test_the_density_of_u_and_its_gradient(family, structure, neighbors):
    example = Example(family, structure, neighbors=neighbors)
    posterior, values = started(example)
    posterior.arrays.get("multiples", np.empty(0))[:] = 1
    u, rng, gaps = posterior.arrays["u"], np.random.default_rng(1), []
    for _ in range(3):
        u[:] = 0.5 * rng.normal(size=len(u))
        density, gradient = posterior.kernel.gradient()
        gaps.append(density - reference_density(example, posterior, values))
    assert np.ptp(gaps) < 1e-6
    step = 1e-5 * rng.normal(size=len(u))
    u += step
    ahead = posterior.kernel.gradient()[0]
    u -= 2 * step
    assert (ahead - posterior.kernel.gradient()[0]) / 2 == pytest.approx(gradient @ step, rel=1e-5)


@pytest.mark.parametrize("neighbors", [None, 99])
def test_with_normal_rows_u_is_exactly_standard_normal(neighbors):
    posterior, _ = started(Example("student_t", "groups", neighbors=neighbors))
    assert_allclose(posterior.kernel.gradient()[1], -posterior.arrays["u"], atol=1e-6)


@pytest.mark.parametrize("structure", ["anisotropy", "time", "groups"])
def test_all_neighbours_give_the_dense_models_marginal_likelihood(structure):
    """With normal rows the density of the parameters is free of u, and so of the nodes' order."""
    heights = []
    for neighbors in (None, 99):
        posterior, _ = started(Example("student_t", structure, neighbors=neighbors))
        posterior.arrays["multiples"][:] = 1
        posterior.set_state(posterior.get_state())
        points = np.random.default_rng(2).normal(size=(4, posterior.kernel.dimension))
        shift = np.asarray(posterior.kernel.shift)[:-1]
        heights.append([posterior.kernel.log_density(point - shift) for point in points])
    assert np.ptp(heights[0]) > 1
    assert np.ptp(np.subtract(*heights)) < 1e-5


@pytest.mark.parametrize("power", [1.05, 1.5, 1.95])
@pytest.mark.parametrize("shape", [0.05, 2, 60])
def test_the_tweedie_series(power, shape):
    family, z = Tweedie(), np.array([0, 0.02, 0.7, 1.1, 3.0])
    family.unit, size, hidden = 1.7, np.array([1, 2, 0.5, 1, 1]), np.log([0.5, 0.1, 1, 1, 2])
    found = family.log_density(z, size, (shape, power), hidden, np.zeros(5))
    expected = tweedie_log_density(z, np.exp(hidden), 1.7 ** (2 - power) / (size * shape), power)
    assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def kept(example):
    """A fit, one kept draw with its values, and that draw's w and ξ."""
    fit = short_fit(example.model, 5, chains=1, warmup=30)
    field = fit._run.states[0]["fields"][-1].astype(float)
    w, fine = np.split(field, [example.model._engine.problem.n_nodes])
    return fit, fit._pooled()[-1:], example.values(fit._pooled()[-1, :-1]), w, fine


@pytest.mark.parametrize("neighbors", [None, 99])
@pytest.mark.parametrize("structure", ["sum", "globe", "time", "everything"])
def test_a_new_site_is_kriged_from_the_field(structure, neighbors):
    example = Example("poisson", structure, neighbors=neighbors)
    (fit, draw, values, w, _), case = kept(example), example.case
    new = table_of(5, 1, seed=5).assign(u=1.5)
    cross = case.covariance(example.model, new, example.node_rows(), values)
    weights = np.linalg.solve(example.field_covariance(values), cross.T).T
    mean = case.trend(new, values) + case.effects(new, values) + weights @ w
    sigma = case.covariance(example.model, new, new, values) - weights @ cross.T
    sigma += 1.5 * values["fine_variance"] * np.eye(5)
    (found,) = fit._predictor.marginals(draw, new, "latent")
    assert_allclose([found.mean[0], found.variance[0]], [mean, sigma.diagonal()], atol=1e-4)
    rng, draws = np.random.default_rng(0), draw.repeat(20_000, axis=0)
    joint = fit._predictor.simulate(draws, new, "latent", rng, [np.arange(5)])
    whitened = np.linalg.solve(np.linalg.cholesky(sigma), (joint - mean).T)
    assert_allclose(whitened @ whitened.T / 20_000, np.eye(5), atol=0.045)


@pytest.mark.parametrize("neighbors", [None, 3])
def test_an_observed_site_has_the_fields_own_value(neighbors):
    example = Example("poisson", "groups", neighbors=neighbors)
    fit, draw, values, w, fine = kept(example)
    (found,) = fit._predictor.marginals(draw, example.table, "latent")
    assert_allclose(found.mean[0], example.hidden(values, w, fine), atol=1e-3)
    assert found.variance.max() < 1e-4


@pytest.mark.parametrize("neighbors", [None, 99])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_criteria_likelihoods(family, neighbors):
    example = Example(family, shape=(9, 1), neighbors=neighbors)
    fit, draw, values, w, fine = kept(example)
    hidden, precision = (
        example.hidden(values, w, fine),
        np.linalg.inv(example.field_covariance(values)),
    )
    deviance = -2 * example.log_likelihood(hidden, values).sum()
    assert fit._predictor.deviance(draw)[0] == pytest.approx(deviance, abs=1e-4)
    mean = hidden - precision @ w / precision.diagonal() - (fine if len(fine) else 0)
    sd = np.sqrt(1 / precision.diagonal() + (example.fine_sds(values) ** 2 if len(fine) else 0))
    grid = np.linspace(-8, 8, 401)
    logs = [example.log_likelihood(mean + sd * x, values) + stats.norm.logpdf(x) for x in grid]
    expected = np.log(integrate.trapezoid(np.exp(logs), grid, axis=0))
    assert_allclose(fit._predictor.pointwise_log_likelihood(draw)[0], expected, atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_summaries_agree_with_joint_draws(family):
    example = Example(family, priors={"df": 6} if "t" in family.split("_")[-1].split() else None)
    fit, new = short_fit(example.model, 200, chains=1, warmup=100), example.table[:3]
    table, values = (
        fit.predict(new, level=0.8).table,
        pd.DataFrame(fit.simulate(new, 20_000, seed=1)),
    )
    assert_allclose((values.mean() - table["mean"]) / table["sd"], 0, atol=0.1)
    assert_allclose(values.std(), table["sd"], rtol=0.15)
    assert (values.lt(table["lower"]).mean() < 0.13).all()
    assert (values.le(table["upper"]).mean() > 0.87).all()
