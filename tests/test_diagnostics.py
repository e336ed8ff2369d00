import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from spmcmc import diagnostics


def autoregression(rho, shape):
    return lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=shape), axis=1)


def brooks_gelman(draws):
    m, n, d = draws.shape
    within = np.mean([np.cov(chain.T) for chain in draws], axis=0).reshape(d, d)
    between = np.cov(draws.mean(axis=1).T).reshape(d, d)
    largest = np.linalg.eigvals(np.linalg.solve(within, between)).real.max()
    return np.sqrt((n - 1) / n + (m + 1) / m * largest)


def test_scale_reduction_factors():
    draws = autoregression(0.95, (5, 200, 3))
    assert diagnostics.mpsrf(draws) == pytest.approx(brooks_gelman(draws), rel=1e-12)
    each = [brooks_gelman(draws[..., [i]]) for i in range(3)]
    assert_allclose(diagnostics.psrf(draws), each, rtol=1e-12)


def test_sweeps_until_mpsrf_falls():
    draws = autoregression(0.95, (5, 2000, 3))
    draws += 40 * np.arange(5)[:, None, None] * 0.95 ** np.arange(2000)[:, None]
    first = next(t for t in range(5, 2001, 5) if brooks_gelman(draws[:, t // 2 : t]) < 1.1)
    assert diagnostics.sweeps_until_mpsrf(draws, 1.1, 5) == first
    assert diagnostics.sweeps_until_mpsrf(draws[:, : first - 1], 1.1, 5) == np.inf


def test_an_autoregression_has_its_known_ess_and_autocorrelation():
    draws = autoregression(0.6, (4, 20_000, 1))
    assert diagnostics.ess(draws).item() == pytest.approx(80_000 * 0.4 / 1.6, rel=0.06)
    observed = diagnostics.autocorrelation(draws[..., 0], 3).mean(axis=0)
    assert_allclose(observed, 0.6 ** np.arange(4), atol=0.02)


def test_r_hat_sees_a_drift_in_a_single_chain():
    steady = autoregression(0, (1, 1001, 1))
    assert diagnostics.r_hat(steady) < 1.01
    assert diagnostics.r_hat(steady + np.linspace(0, 3, 1001)[:, None]) > 1.1
