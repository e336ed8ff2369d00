import numpy as np
import pandas as pd
import pytest

import spmcmc as sp
from spmcmc.models.gp import adequacy, sandwich
from spmcmc.models.gp.adequacy import too_few_neighbors
from spmcmc.models.gp.sandwich import Sandwich, true_covariance

XY = ("x", "y")


def table_of(n):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(size=(n, 2)), columns=XY)
    table["a"], table["z"] = rng.normal(size=(2, n))
    return table.assign(w=rng.uniform(0.5, 2, n), g=rng.integers(6, size=n), t=np.arange(n) % 5)


def solver_of(table, neighbors, formula="z ~ 1", **options):
    return sp.GP(formula, table, XY, neighbors=neighbors, **options)._predictor.solver


def row_of(solver, **values):
    values = {"variance": 1, "range": 0.5, "noise_variance": 1, "time_range": 3} | values
    parameters = solver.problem.parameters
    return np.array([p.prior if p.fixed else values.get(p.name, p.typical) for p in parameters])


def draws_of(solver, spread=3, **values):
    """Their median is the row. By default they are so wide that no prior seems to matter."""
    parameters, row = solver.problem.parameters, row_of(solver, **values)
    steps = np.outer([-spread, 0, spread], [not p.fixed for p in parameters])
    return np.where([p.signed for p in parameters], row + steps, row * np.exp(steps))


def dense(problem, row):
    matrix = row[problem.noise] * np.eye(len(problem.y))
    for process, axes, loads in zip(
        problem.processes(), problem.axes, problem.loadings, strict=True
    ):
        process.add_covariance(row, axes, loads, axes, loads, matrix)
    return matrix


def repeated(table):
    return table.assign(
        **{name: np.resize(table[name][: len(table) // 3], len(table)) for name in XY}
    )


MODELS = {
    "plain": lambda table, m: solver_of(table, m),
    "anisotropy": lambda table, m: solver_of(table, m, cov=sp.Exponential().anisotropic()),
    "time": lambda table, m: solver_of(repeated(table), m, time="t"),
    "sum": lambda table, m: solver_of(table, m, cov=sp.Exponential() + sp.Matern(nu=1.5)),
    "slope": lambda table, m: solver_of(table, m, "z ~ a", varying=["Intercept", "a"]),
    "groups": lambda table, m: solver_of(table, m, "z ~ a + offset(w) + (1 | g)"),
    "weights and repeats": lambda table, m: solver_of(repeated(table), m, "z ~ a", weights="w"),
    "fixed": lambda table, m: solver_of(table, m, cov=sp.Exponential(0.5), priors={"coef": 0}),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_true_covariance_is_exact_where_each_site_sees_every_other(name):
    solver = MODELS[name](table_of(30), 3)
    row = row_of(solver)
    found = true_covariance(solver.problem, row)(np.eye(30))
    np.testing.assert_allclose(found, dense(solver.problem, row), atol=1e-8)


@pytest.mark.parametrize("name", ["plain", "slope", "groups", "weights and repeats"])
def test_the_sandwich_is_the_dense_formula(name, monkeypatch):
    monkeypatch.setattr(sandwich, "PROBES", 4000)
    monkeypatch.setattr(sandwich, "COLUMNS_AT_ONCE", 1000)
    solver = MODELS[name](table_of(150), 2)
    problem, row = solver.problem, row_of(solver)
    sigma, pooling = dense(problem, row), solver.graph.pooling[solver.graph.order].toarray()

    def precision(logs):
        moved = row.copy()
        moved[slots] *= np.exp(logs)
        root = sandwich._root(solver, moved) @ pooling
        return root.T @ root + (np.eye(150) - pooling.T @ pooling) / moved[problem.noise]

    def loss(logs):
        return (np.vdot(own := precision(logs), sigma) - np.linalg.slogdet(own)[1]) / 2

    slots = problem.parameters.slots("variance", "range", "noise_variance")
    steps, found = 1e-3 * np.eye(len(slots)), Sandwich(solver, row, lambda u: sigma @ u)
    slopes = [(precision(a) - precision(-a)) @ sigma / 2e-3 for a in steps]
    meat = np.array([[np.vdot(a, b.T) / 2 for a in slopes] for b in slopes])
    bends = [[loss(a + b) - loss(a - b) - loss(b - a) + loss(-a - b) for a in steps] for b in steps]
    prior = sandwich.LEAST_PRECISION * np.eye(len(slots))
    bread = np.linalg.inv(np.array(bends) / 4e-6 + prior)
    expected = bread.diagonal(), (bread @ (meat + prior) @ bread).diagonal()
    # A trace from k probes has a relative error of at most √(2 / k), and this is three of those.
    np.testing.assert_allclose(found.of_covariance(slots), expected, rtol=0.07)

    free = np.flatnonzero([not p.fixed for p in problem.parameters.named("coef")])
    groups = [problem.indicators.toarray()] if problem.effects else []
    design, assumed = np.hstack([problem.design[:, free], *groups]), precision(0)
    prior = np.diag([0] * len(free) + [1 / row[slot] for _, slot in problem.effects])
    bread = np.linalg.inv(design.T @ assumed @ design + prior)
    actual = bread @ (design.T @ assumed @ sigma @ assumed @ design + prior) @ bread
    expected = bread.diagonal()[: len(free)], actual.diagonal()[: len(free)]
    np.testing.assert_allclose(found.of_coefficients(free), expected, rtol=1e-7)


def test_dense_noisy_data_are_warned_of_and_the_advice_ends_it():
    table = table_of(4000)
    few, more = solver_of(table, 15), solver_of(table, 30)
    text = too_few_neighbors(few, draws_of(few))
    # The benchmark finds ratios of 1.30, 1.32 and 1.21 by simulation, and none for the noise.
    for part in ("coef[Intercept]", "variance[Intercept]", "range[Intercept]", "about 1.3 times"):
        assert part in text
    assert "noise" not in text
    assert text.endswith("Fit again with neighbors=30.")
    assert too_few_neighbors(few, draws_of(few)) == text
    assert too_few_neighbors(more, draws_of(more)) == ""


@pytest.mark.parametrize(
    ("n", "values"),
    [(400, {}), (4000, {"range": 0.1, "noise_variance": 0.01}), (4000, {"spread": 0.001})],
    ids=["sparse", "little noise", "tight priors"],
)
def test_easy_data_are_not(n, values):
    solver = solver_of(table_of(n), 15)
    assert too_few_neighbors(solver, draws_of(solver, **values)) == ""


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_model_is_judged(name):
    few, many = MODELS[name](table_of(900), 3), MODELS[name](table_of(120), 40)
    assert "too narrow" in too_few_neighbors(few, draws_of(few))
    assert too_few_neighbors(many, draws_of(many)) == ""


@pytest.mark.parametrize("reach", [1, 0.1])
def test_large_data_are_judged_by_parts(reach, monkeypatch):
    monkeypatch.setattr(adequacy, "MOST_POINTS", 1000)
    solver = solver_of(table_of(16_000), 6, "z ~ C(x > 0.9)")
    assert {len(part.problem.y) for part in adequacy._parts(solver, row_of(solver))} == {1000}
    text = too_few_neighbors(solver, draws_of(solver, range=reach))
    assert "perhaps" in text
    assert "even more may be needed" in text
