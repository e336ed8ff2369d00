import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import spmcmc as sp
from reference import correlation as reference
from support.strategies import correlations, site_sets

SITES = np.random.default_rng(0).uniform(size=(30, 2))
D = cdist(SITES, SITES)


def assert_matrix(cov, expected):
    assert_allclose(cov.matrix(SITES), expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("nu", [0.1, 0.5, 0.77, 1, 1.5, 2, 2.5, 3.3, 12, 40])
def test_matern_at_any_smoothness(nu):
    assert_matrix(sp.Matern(nu, 0.4), reference.matern(D, nu, reference.matern_decay(nu, 0.4)))
    assert_matrix(sp.Matern.from_decay(3, nu), reference.matern(D, nu, 3))


@pytest.mark.parametrize(
    ("cov", "expected"),
    [
        (sp.Exponential(0.4), 0.05 ** (D / 0.4)),
        (sp.Exponential.from_scale(0.3), np.exp(-D / 0.3)),
        (sp.Exponential.from_decay(4), np.exp(-4 * D)),
        (sp.SquaredExponential(0.4), 0.05 ** ((D / 0.4) ** 2)),
        (sp.SquaredExponential.from_scale(0.3), np.exp(-(D**2) / 0.18)),
        (sp.Spherical(0.4), reference.spherical(D, 0.4)),
        (sp.PoweredExponential.from_scale(0.3, power=1.3), np.exp(-((D / 0.3) ** 1.3))),
        (sp.Equicorrelated(0.3), 0.3 + 0.7 * np.eye(30)),
        (sp.Independent(), np.eye(30)),
        (sp.Exponential(0.4).tapered(0.6), 0.05 ** (D / 0.4) * reference.spherical(D, 0.6)),
        (
            sp.Exponential.from_decay(1).anisotropic(0.5, np.pi / 4),
            np.exp(-reference.anisotropic_distances(SITES, 0.5, np.pi / 4)),
        ),
    ],
    ids=lambda value: "" if isinstance(value, np.ndarray) else repr(value),
)
def test_each_formula(cov, expected):
    assert_matrix(cov, expected)


def test_very_smooth_matern_is_the_squared_exponential():
    assert_allclose(
        sp.Matern(1e5, 0.4).matrix(SITES), sp.SquaredExponential(0.4).matrix(SITES), atol=1e-4
    )


@given(st.floats(0.02, 200), st.floats(0.1, 2), st.floats(1e-6, 1e6))
def test_range_has_one_meaning(nu, power, reach):
    families = [sp.Matern(nu, reach), sp.PoweredExponential(power, reach), sp.Exponential(reach)]
    for cov in [*families, sp.SquaredExponential(reach)]:
        assert cov.matrix([0], [reach]).item() == pytest.approx(0.05, abs=1e-11)


@given(correlations, site_sets)
def test_every_matrix_is_a_correlation_matrix(cov, sites):
    matrix = cov.matrix(sites)
    assert (matrix == matrix.T).all()
    assert (matrix.diagonal() == 1).all()
    assert matrix.min() >= 0
    assert np.linalg.eigvalsh(matrix).min() > -1e-11
    assert_allclose(cov.matrix(sites[:2], sites), matrix[:2], atol=1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sp.Exponential(-1), "range must be greater than 0"),
        (lambda: sp.Exponential(rnage=1), "Did you mean 'range'"),
        (lambda: sp.Matern(0), "nu must be from"),
        (lambda: sp.PoweredExponential(2.5), "power must be from"),
        (lambda: sp.Equicorrelated(1), "less than 1"),
        (lambda: sp.Exponential().anisotropic(2, 45), "radians"),
        (lambda: sp.Exponential().matrix(SITES), "needs a range"),
        (lambda: sp.Exponential(1).matrix([[0, 1], [np.nan, 2]]), "row 1"),
        (lambda: sp.Exponential(1).matrix(SITES, [1, 2]), "2 coordinates but other has 1"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
