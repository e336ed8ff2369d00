import numpy as np
import pandas as pd
import pytest

import spmcmc as sp
from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.sre.gaussian import GaussianSampler, Woodbury
from spmcmc.components.parameters import prior_table
from spmcmc.priors import GivensAngle, HalfStudentT, InverseGamma, InverseWishart, UniformSD
from support.covariances import precision_at
from support.monte_carlo import LIMIT, joint_distribution_scores

SITES = np.linspace(0, 1, 8)
BASIS = sp.basis.Bisquare(centres=[0.2, 0.8, 0.1, 0.5, 0.9], widths=[0.9, 0.9, 0.5, 0.5, 0.5])
ROWS = np.column_stack([BASIS.evaluate(SITES).toarray(), np.ones(8)])
GROUP, SHARES = np.array([0, 1] * 3 + [2, 2]), np.array([[1, 1], [1, 0.3], [0, 1]])
PAIRS = np.triu_indices(5, 1)
ANGLES = {"angle_mean": [0.4, -0.2], "angle_sd": [1, 1.5], "cross_angle_sd": 0.8}
PRIORS = {
    "block exponential": {"K_variance": HalfStudentT(4, 1)},
    "fixed block variances": {"K_variance": 0.7},
    "scaled identity": {"K": sp.priors.ScaledIdentity(), "K_variance": UniformSD(2)},
    "inverse Wishart": {"K": InverseWishart(np.eye(5) + 0.5, 6)},
    # The levels overlap, so that the truncation of the second matters.
    "Givens": {"K": GivensAngle(eigenvalue_mean=[0, 0.3], eigenvalue_sd=[1, 0.8], **ANGLES)},
}


def build(priors):
    table = pd.DataFrame({"s": SITES, "z": np.sin(9 * SITES)})
    variances = {"fine_variance": UniformSD(1), "noise_variance": InverseGamma(3, 1)}
    return sp.SRE("z ~ 1", table, "s", basis=BASIS, priors={**variances, **priors})


def scores(priors, sampler_priors=None):
    truth, model = build(priors), build(sampler_priors or priors)
    kernel, table = model._predictor.covariance.kernel(), prior_table(model._predictor.variances)

    def precision(state):
        return precision_at(kernel, state["K"])

    def prior(rng):
        state = {"K": truth._predictor.covariance._draw_state(rng)}
        eta = np.linalg.solve(np.linalg.cholesky(precision(state)).T, rng.normal(size=5))
        variances = np.array([parameter.drawn(rng) for parameter in truth._predictor.variances])
        return {**state, "gamma": np.append(eta, rng.normal()), "variances": variances}

    def data_given(state, rng):
        return rng.normal(ROWS @ state["gamma"], np.sqrt(SHARES[GROUP] @ state["variances"]))

    def sweep(state, z, rng):
        rows = np.column_stack([ROWS, z])
        grams = np.array([rows[g == GROUP].T @ rows[g == GROUP] for g in range(3)])
        woodbury = Woodbury(grams, np.bincount(GROUP) * 1.0, SHARES, np.diag([1.0, 0]))
        precision(state)
        sampler = GaussianSampler(woodbury, kernel, table, 3, Variates(rng))
        np.asarray(sampler.variances)[:] = state["variances"]
        gamma, fine, noise, _ = sampler.advance(1)
        assert len(gamma) == 1
        return {"K": np.array(kernel.state), "gamma": gamma[0], "variances": np.append(fine, noise)}

    def features(state, z):
        q, eta, residuals = precision(state), state["gamma"][:5], z - ROWS @ state["gamma"]
        positive = [
            *np.linalg.eigvalsh(q),
            *state["variances"],
            eta @ q @ eta,
            residuals @ residuals,
        ]
        correlations = (q / np.sqrt(np.outer(q.diagonal(), q.diagonal())))[PAIRS]
        values = np.concatenate([np.log(positive), np.arcsinh(state["gamma"]), correlations])
        return np.round(np.append(values, values**2), 10)

    return joint_distribution_scores(prior, data_given, sweep, features, 1, 1500)


@pytest.mark.parametrize("name", PRIORS)
def test_a_sweep_keeps_the_joint_distribution(name):
    assert np.abs(scores(PRIORS[name])).max() < LIMIT


def test_a_planted_error_is_caught():
    one_too_few = {"K": InverseWishart(np.eye(5) + 0.5, 5)}
    assert np.abs(scores(PRIORS["inverse Wishart"], one_too_few)).max() > LIMIT
