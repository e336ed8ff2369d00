"""One compiled sweep against appendix 2 of Bass and Sahu (2016)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spmcmc as sp
from reference import gp
from reference.correlation import exponential
from spmcmc._kernels.core.variates import SuppliedVariates
from spmcmc.models.gp.gibbs import GibbsChain, diagonalise
from support.data import GIBBS_SCHEMES, TERMS, XY, design_of, sites_of, survey

N, NORMALS = 9, 40
M, V, RANGES = np.array([0.4, -0.3]), np.array([3.0, 5.0]), [0.6, 0.3]
SHAPE, SCALE = 2.5, 1.5


@pytest.fixture(params=[1, 2], ids=["p=1", "p=2"])
def p(request):
    return request.param


@pytest.fixture(params=GIBBS_SCHEMES)
def sweeps(request, p):
    """Both versions of a sweep from one state, as functions of the normal variates."""
    table, rng = survey(N), np.random.default_rng(1)
    x, y = design_of(table, p), table["z"].to_numpy()
    correlations = [exponential(sites_of(table), reach) for reach in RANGES[:p]]
    theta, beta = rng.normal(size=p), rng.normal(size=(p, N))
    variances, noise = np.array([0.7, 1.3][:p]), 0.4
    inverse_gamma = sp.priors.InverseGamma(SHAPE, SCALE)
    model = sp.GP(
        "z ~ a" if p == 2 else "z ~ 1",
        table,
        XY,
        varying=TERMS[:p],
        cov={term: sp.Exponential(reach) for term, reach in zip(TERMS[:p], RANGES, strict=False)},
        priors={
            "coef": [sp.priors.ScaledNormal(M[k], V[k]) for k in range(p)],
            "variance": inverse_gamma,
            "noise_variance": inverse_gamma,
        },
    )
    bases = diagonalise(model._predictor.solver.problem)

    def compiled(normals):
        chain = GibbsChain(
            model._predictor.solver.problem, bases, request.param, SuppliedVariates(normals)
        )
        values = np.concatenate([theta, variances, RANGES[:p], [noise]])
        chain.set_state({"values": values, "effects": x.T * beta})
        row = chain.advance(1)[0]
        normal_part = np.append(row[:p], chain.get_state()["effects"] / x.T)
        return normal_part, np.append(row[p : 2 * p], row[-1])

    def plain(normals):
        given = theta, beta, variances, noise, M[:p], V[:p]
        new = gp.sweep(request.param, x, y, correlations, *given, iter(normals))
        shapes, scales = gp.variance_conditionals(
            x, y, correlations, *new, M[:p], V[:p], SHAPE, SCALE
        )
        return np.append(*new), scales / shapes

    return compiled, plain


def test_zero_variates_give_the_conditional_means(sweeps):
    ours, theirs = (np.concatenate(sweep(np.zeros(NORMALS))) for sweep in sweeps)
    assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)


def test_a_sweep_has_the_right_covariance(sweeps):
    def spread(sweep):
        centre = sweep(np.zeros(NORMALS))[0]
        effect = np.array([sweep(unit)[0] - centre for unit in np.eye(NORMALS)])
        return effect.T @ effect

    assert_allclose(*map(spread, sweeps), rtol=1e-10, atol=1e-10)
