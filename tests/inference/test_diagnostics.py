import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from spmcmc.inference import diagnostics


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


@pytest.mark.parametrize("shape", [(4, 200), (3, 51), (2, 8), (4, 5000)])
def test_ess_and_r_hat_are_those_of_arviz(shape):
    draws = autoregression(0.7, (*shape, 6))
    draws[..., 1] = np.round(draws[..., 1])  # ties
    draws[..., 2] = np.exp(draws[..., 2] * np.arange(1, shape[0] + 1)[:, None])
    draws[..., 3] = 2.5
    draws[0, 0, 4] = np.nan
    draws[..., 5] = draws[..., 5] > 0
    series = np.moveaxis(draws, 2, 0)
    with np.errstate(all="ignore"):
        assert_allclose(diagnostics.ess(draws), array_stats.ess(series, method="bulk"), rtol=1e-12)
        assert_allclose(diagnostics.r_hat(draws), array_stats.rhat(series), rtol=1e-12)
