import decimal
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spmcmc as sp
from reference import rates as reference
from support.data import GIBBS_SCHEMES, TERMS, XY, design_of, short_fit, sites_of, survey
from support.monte_carlo import LIMIT
from support.strategies import correlations, log_uniform, site_sets

TABLE = survey(14)
SITES, N = sites_of(TABLE), len(TABLE)
X = design_of(TABLE) + np.array([0, 0.8])
COVS = [sp.Matern(1.2, 0.5).anisotropic(2, 0.3), sp.Exponential(0.8).tapered(0.7)]
RATIOS = [0.7, 2.0]


def close(value):
    return pytest.approx(value, abs=1e-10)


def stages(p, prior_ratio):
    matrices = [cov.matrix(SITES) for cov in COVS[:p]]
    return reference.stages(X[:, -p:], matrices, RATIOS[:p], [prior_ratio] * p)


def rate(scheme, p, prior_ratio, blocks):
    return sp.convergence_rate(
        SITES, COVS[:p], RATIOS[:p], scheme, X=X[:, -p:], prior_ratio=prior_ratio, blocks=blocks
    )


@pytest.mark.parametrize("delta", [0.01, 1, 100])
def test_section_2_4_independent_effects(delta):
    assert sp.convergence_rate(SITES, sp.Independent(), delta, "cp") == close(1 / (1 + delta))
    assert sp.convergence_rate(SITES, sp.Independent(), delta, "ncp") == close(delta / (1 + delta))


@pytest.mark.parametrize("v", [0.3, np.inf])
@pytest.mark.parametrize(("delta", "rho"), [(0.1, 0.2), (5, 0.9)])
def test_section_3_1_equicorrelated_effects(delta, rho, v):
    strength = delta * (1 + (N - 1) * rho)
    cp, ncp = (
        sp.convergence_rate(SITES, sp.Equicorrelated(rho), delta, scheme, prior_ratio=v)
        for scheme in ("cp", "ncp")
    )
    assert cp == close(1 / ((1 + ((1 - rho) / N + rho) / v) * (1 + strength)))
    assert ncp == close(1 / ((1 + 1 / (N * delta * v)) * (1 + 1 / strength)))


@pytest.mark.parametrize("v", [0.3, np.inf])
def test_section_3_6_a_covariate(v):
    x, delta = X[:, 1], 0.6
    cp, ncp = (
        sp.convergence_rate(SITES, sp.Independent(), delta, scheme, X=x, prior_ratio=v)
        for scheme in ("cp", "ncp")
    )
    assert cp == close(np.sum(1 / (1 + delta * x**2)) / (N + 1 / v))
    assert ncp == close(np.sum(x**4 / (1 / delta + x**2)) / (x @ x + 1 / (delta * v)))


@pytest.mark.parametrize("v", [0.5, np.inf])
@pytest.mark.parametrize("p", [1, 2])
def test_joint_blocks_follow_equations_3_and_4(p, v):
    parts = stages(p, v)
    matrices = [*reference.iteration_matrices(*parts), reference.interwoven_matrix(*parts)]
    for scheme, matrix in zip(("cp", "ncp", "asis"), matrices, strict=True):
        assert rate(scheme, p, v, "joint") == close(reference.spectral_radius(matrix))


@pytest.mark.parametrize("v", [0.5, np.inf])
@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize(
    ("scheme", "blocks"),
    [(s, b) for s in ("cp", "ncp", "pcp") for b in ("joint", "process", "site")],
)
def test_every_blocking_equals_the_dense_roberts_sahu_matrix(scheme, blocks, p, v):
    # The partially centred sampler draws all its processes at once.
    together = blocks == "joint" or (scheme, blocks) == ("pcp", "process")
    effects, coefs = np.arange(N * p), N * p + np.arange(p)
    order = np.split(effects, 1 if together else p if blocks == "process" else N * p)
    order += np.split(coefs, 1 if together or scheme == "pcp" else p)
    precision = reference.joint_precision(scheme, *stages(p, v))
    expected = reference.roberts_sahu(precision, order)
    assert rate(scheme, p, v, blocks) == pytest.approx(expected, abs=1e-8)
    assert sp.gibbs_rate(precision, order) == pytest.approx(expected, abs=1e-8)


@given(st.integers(2, 9), st.integers(0, 1000))
def test_gibbs_rate_for_any_blocks_and_order(size, seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size + 2))
    blocks = np.array_split(rng.permutation(size), rng.integers(1, size + 1))
    expected = reference.roberts_sahu(root @ root.T, blocks)
    assert sp.gibbs_rate(root @ root.T, blocks) == pytest.approx(expected, abs=1e-8)


@given(
    site_sets,
    correlations,
    log_uniform(1e-8, 1e8),
    st.sampled_from(GIBBS_SCHEMES),
    st.sampled_from(["joint", "process", "site"]),
    log_uniform(1e-3, 1e6) | st.just(np.inf),
)
def test_a_rate_always_lies_from_zero_to_one(sites, cov, ratio, scheme, blocks, v):
    with warnings.catch_warnings(action="ignore", category=sp.JitterWarning):
        assert (
            0 <= sp.convergence_rate(sites, cov, ratio, scheme, prior_ratio=v, blocks=blocks) <= 1
        )


def test_a_singular_matrix_gives_a_lower_bound_and_says_so():
    sites, cov, delta = np.linspace(0, 1, 25), sp.SquaredExponential(1), 0.1
    with pytest.warns(sp.JitterWarning, match="numerically singular") as caught:
        cp, ncp = (sp.convergence_rate(sites, cov, delta, scheme) for scheme in ("cp", "ncp"))
    assert caught[0].filename == __file__

    with decimal.localcontext(prec=150):  # 1ᵀR⁻¹1 by elimination, with digits to spare
        points = np.array([*map(decimal.Decimal, sites)])
        matrix = decimal.Decimal("0.05") ** np.subtract.outer(points, points) ** 2
        ones, worth = points * 0 + 1, 0
        for i in range(len(points)):
            worth += ones[i] ** 2 / matrix[i, i]
            column = matrix[:, i] / matrix[i, i]
            matrix, ones = matrix - np.outer(column, matrix[i]), ones - column * ones[i]
    information = np.linalg.solve(np.eye(25) + delta * cov.matrix(sites), np.ones(25)).sum()
    assert ncp == close(1 - information / 25)
    assert 0.5 < cp < 1 - information * delta / float(worth) < 1


@pytest.mark.parametrize(("columns", "blocks"), [(None, "joint"), (X, "process"), (None, "site")])
def test_a_grid_equals_its_single_rates(columns, blocks):
    options = {"X": columns, "prior_ratio": 2.0, "blocks": blocks}
    grid = sp.rate_grid(SITES, sp.Matern(1.5), [0, 0.3, 1], [0.1, 10], **options)
    covs = [sp.Independent(), sp.Matern(1.5, 0.3), sp.Matern(1.5, 1)]
    expected = [
        [[sp.convergence_rate(SITES, c, d, s, **options) for d in (0.1, 10)] for c in covs]
        for s in grid["scheme"].to_numpy().tolist()
    ]
    assert grid.dims == ("scheme", "range", "variance_ratio")
    assert_allclose(grid, expected, atol=1e-10)


@pytest.mark.parametrize("scheme", GIBBS_SCHEMES)
@pytest.mark.parametrize("v", [0.5, np.inf])
@pytest.mark.parametrize("p", [1, 2])
def test_the_compiled_sampler_has_the_computed_rate(p, v, scheme):
    table, cov, ratio = TABLE.assign(a=X[:, 1]), sp.Exponential(0.4), 0.25
    coef = sp.priors.Flat() if v == np.inf else sp.priors.ScaledNormal(0, v)
    priors = {"coef": coef, "variance": 2 * ratio, "noise_variance": 2.0}
    model = sp.GP(["z ~ 1", "z ~ a"][p - 1], table, XY, varying=TERMS[:p], cov=cov, priors=priors)
    (chain,) = model._chains([np.random.default_rng(1)], {"scheme": scheme})
    chain.start(short_fit(model, 1)._run.draws[0, 0], 0, lambda: None)
    if p == 1:  # θ alone is then an autoregression of order one
        series = chain.advance(200_000)[:, :1]
    else:  # the next sweep depends on θ and the later process
        count = 100_000 if scheme == "pcp" else 40_000
        states = [(chain.advance(1)[0, :2], chain.get_state()["effects"][1]) for _ in range(count)]
        series = np.hstack([np.array(part) for part in zip(*states, strict=True)])

    def fitted_rate(part):
        centred = part - part.mean(axis=0)
        return reference.spectral_radius(np.linalg.lstsq(centred[:-1], centred[1:])[0])

    exact = sp.convergence_rate(
        SITES, cov, ratio, scheme, X=X[:, :p], prior_ratio=v, blocks="process"
    )
    error = np.std([*map(fitted_rate, np.array_split(series[100:], 25))], ddof=1) / 5
    if exact == 0:  # the largest of d estimates of zero is biased, by about √d standard errors
        error = np.sqrt(series.shape[1] / len(series))
    assert LIMIT * error < 0.06
    assert fitted_rate(series[100:]) == pytest.approx(exact, abs=LIMIT * error)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sp.convergence_rate(SITES, COVS[0], 1, "CP"), "Did you mean 'cp'"),
        (lambda: sp.convergence_rate(SITES, COVS[0], 0, "cp"), "variance_ratio"),
        (lambda: sp.convergence_rate(SITES, COVS, 1, "cp"), "cov has 2 entries"),
        (lambda: sp.convergence_rate(SITES, sp.Exponential(), 1, "cp"), "needs a range"),
        (lambda: sp.convergence_rate(SITES, COVS[0], 1, "cp", X=X[:, [0, 0]]), "collinear"),
        (lambda: sp.convergence_rate(SITES, COVS[0], 1, "cp", X=X[1:]), "one row for each"),
        (lambda: sp.gibbs_rate([[1, 2], [2, 1]], [[0], [1]]), "positive definite"),
        (lambda: sp.gibbs_rate([[1, 0.5], [0, 1]], [[0], [1]]), "symmetric"),
        (lambda: sp.gibbs_rate(np.eye(3), [[0], [1]]), "never updates index 2"),
        (lambda: sp.gibbs_rate(np.eye(2), [[0], [1, 2]]), "outside 0 to 1"),
        (lambda: sp.gibbs_rate(np.eye(2), [[0], [-1]]), "outside 0 to 1"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("n", [1, 2, 15, 16, 17, 200, 201, 230])
def test_one_process_of_any_size_has_the_rates_of_the_formulas(n):
    rng = np.random.default_rng(n)
    sites, x, cov = rng.uniform(size=(n, 2)), rng.uniform(0.5, 2, n), sp.Exponential(0.4)
    covariance = 3 * cov.matrix(sites)
    information = x @ np.linalg.solve(np.eye(n) + np.outer(x, x) * covariance, x)
    rates = sp.rate_grid(sites, cov, [0.9, 0.4], [3], X=x).sel(range=0.4).squeeze()
    assert rates.sel(scheme="cp") == close(1 - information / np.linalg.inv(covariance).sum())
    assert rates.sel(scheme="ncp") == close(1 - information / (x @ x))
