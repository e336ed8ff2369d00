import numpy as np
import pytest
from numpy.testing import assert_allclose

import spmcmc as sp
from reference import gp
from reference.correlation import exponential
from spmcmc._kernels.core.variates import SuppliedVariates
from spmcmc._kernels.metropolis.chain import Metropolis
from support.data import TERMS, XY, design_of, sites_of, survey

TABLE = survey(25)
TABLE.loc[20:, list(XY)] = TABLE.loc[:4, list(XY)].to_numpy()
VARIANCES, RANGES, NOISE = [0.8, 0.3], [0.6, 0.2], 0.35
COEF_PRIORS = {
    "flat": (sp.priors.Flat(), 0.0, lambda p: [0, 0]),
    "normal": (sp.priors.Normal(0.5, 2), 0.5, lambda p: [0.25, 0.25]),
    "scaled": (
        sp.priors.ScaledNormal(0.5, 3),
        0.5,
        lambda p: [1 / (3 * (VARIANCES[k] if k < p else NOISE)) for k in range(2)],
    ),
}


@pytest.mark.parametrize("prior", COEF_PRIORS)
@pytest.mark.parametrize(("p", "reach"), [(0, None), (1, 0.6), (1, None), (2, None)])
def test_likelihood_and_coefficients_equal_the_dense_ones(p, reach, prior):
    coef_prior, mean, precisions = COEF_PRIORS[prior]
    model = sp.GP(
        "z ~ a",
        TABLE,
        XY,
        varying=TERMS[:p],
        cov=sp.Exponential(reach),
        priors={"coef": coef_prior},
    )
    x = design_of(TABLE)
    correlations = [exponential(sites_of(TABLE), one) for one in RANGES[:p]]
    sigma = gp.covariance(x[:, :p], correlations, VARIANCES[:p]) + NOISE * np.eye(len(x))
    expected, theta, spread = gp.integrate_coefs(
        sigma, x, TABLE["z"].to_numpy(), np.full(2, mean), np.array(precisions(p), float)
    )
    row = np.array([0, 0, *VARIANCES[:p], *RANGES[:p], NOISE], float)
    marginal = model._predictor.solver.marginal()
    assert marginal.log_likelihood(row) == pytest.approx(expected, rel=1e-11)

    def record(normals):
        chain, out = Metropolis(marginal, SuppliedVariates(normals)), np.empty((1, len(row)))
        assert chain.move_to(marginal.locate(row))
        chain.advance(out)
        return out[0]

    centre = record(np.zeros(2))
    assert_allclose(centre, [*theta, *row[2:]], rtol=1e-10)
    effect = np.array([(record(unit) - centre)[:2] for unit in np.eye(2)])
    assert_allclose(effect.T @ effect, spread, rtol=1e-10)


@pytest.mark.parametrize("n", [*range(5, 19), 150, 299, 300, 301])
def test_the_factor_is_right_at_every_edge_of_a_strip(n):
    table = survey(n)
    marginal = sp.GP("z ~ a", table, XY)._predictor.solver.marginal()
    sigma = 2 * exponential(sites_of(table), 0.5) + 0.1 * np.eye(n)
    flat = np.zeros(2)
    expected = gp.integrate_coefs(sigma, design_of(table), table["z"].to_numpy(), flat, flat)[0]
    assert marginal.log_likelihood(np.array([0, 0, 2, 0.5, -3.0])) == -np.inf
    assert marginal.log_likelihood(np.array([0, 0, 2, 0.5, 0.1])) == pytest.approx(expected, 1e-11)
    assert_allclose(marginal.factor, np.linalg.cholesky(sigma), atol=1e-12)
