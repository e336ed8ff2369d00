import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from reference.sre import angle_of_logit, from_angles
from spmcmc._kernels.core.variates import Variates
from spmcmc._kernels.covariance.givens import Givens, angles_of
from spmcmc.components.covariances import givens_state, inverse
from support.monte_carlo import LIMIT


def random_covariance(r, seed=0):
    root = np.random.default_rng(seed).normal(size=(r, r + 2))
    return root @ root.T


MATRICES = {
    "one": random_covariance(1),
    "full": random_covariance(13),
    "diagonal": np.diag([1.0, 3, 2, 5]),
    "blocks": block_diag(random_covariance(3), 4 * random_covariance(4, 1)),
}


@pytest.mark.parametrize("name", MATRICES)
def test_k_to_angles_and_back(name):
    values, vectors = np.linalg.eigh(MATRICES[name])
    angles = angles_of(vectors[:, ::-1])
    assert (np.abs(angles) <= np.pi / 2).all()
    assert_allclose(from_angles(values[::-1], angles), MATRICES[name], atol=1e-12)
    assert np.isfinite(givens_state(MATRICES[name])).all()


def test_the_kernels_precision_is_that_of_its_state():
    K, r = MATRICES["full"], 13
    kernel = Givens(np.array([0, 5, r], np.intp), np.ones((2, 2)), np.ones((78, 2)))
    np.asarray(kernel.state)[:] = state = givens_state(K)
    assert kernel.prepare()
    assert_allclose(from_angles(np.exp(state[:r]), angle_of_logit(state[r:])), K, atol=1e-11)
    assert_allclose(inverse(np.array(kernel.precision)), K, atol=1e-10)


@pytest.mark.parametrize(("r", "copies"), [(19, 1), (16, 3)])
def test_a_step_keeps_eta_typical_of_k(r, copies):
    """At sizes that fill the vector lanes more than once, which the Geweke tests' do not."""
    rng, count, trials = np.random.default_rng(1), r * (r - 1) // 2, 500
    kernel = Givens(np.array([0, r], np.intp), np.array([[0, 2.0]]), np.tile([0, 1.0], (count, 1)))
    kernel.share(copies)
    state, variates, squares, moved = np.asarray(kernel.state), Variates(rng), [], []
    for _ in range(trials):
        state[:] = start = np.r_[-np.sort(rng.normal(0, 2, r)), rng.normal(size=count)]
        kernel.prepare()
        eta = rng.multivariate_normal(np.zeros(r), inverse(np.array(kernel.precision)), copies)
        kernel.step(eta.ravel(), variates)
        squares.append(np.vdot(eta @ np.linalg.inv(inverse(np.array(kernel.precision))), eta))
        moved.append(np.mean(state != start))
    assert abs(np.mean(squares) - r * copies) < LIMIT * np.sqrt(2 * r * copies / trials)
    assert np.mean(moved) > 0.3
