"""Against SciPy's distribution functions, and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from spmcmc.results.predictor import Mixture
from spmcmc.results.summaries import Report


def mixture(draws, spread=1.0, targets=19):
    rng = np.random.default_rng(draws)
    mean = 3 + 0.3 * rng.gamma(2, size=(draws, targets))
    variance = 0.2 * spread * rng.lognormal(0, 0.5, (draws, targets))
    return Mixture(mean, variance, weights=rng.dirichlet(np.full(draws, 5)))


def below(own, x):
    return own.weights @ special.ndtr((x - own.mean) / np.sqrt(own.variance))


def quantiles(own, share):
    each = (own[i : i + 1] for i in range(own.mean.shape[1]))
    return np.array([optimize.brentq(lambda x, o=o: below(o, x)[0] - share, -50, 50) for o in each])


@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
@pytest.mark.parametrize(("draws", "spread"), [(1, 1), (7, 1), (7, 1e-3), (300, 1), (300, 1e-3)])
def test_limits_and_probabilities_are_exact(draws, spread, level):
    own = mixture(draws, spread)
    found = Report(level, None, 3.7).of_mixtures([own]).columns
    mean = own.weights @ own.mean
    assert_allclose(found["mean"], mean)
    assert_allclose(found["sd"] ** 2, own.weights @ ((own.mean - mean) ** 2 + own.variance))
    assert_allclose(found["lower"], quantiles(own, (1 - level) / 2), atol=2e-5)
    assert_allclose(found["upper"], quantiles(own, (1 + level) / 2), atol=2e-5)
    assert_allclose(found["probability"], 1 - below(own, 3.7), atol=1e-8)


def test_points_with_no_spread_give_order_statistics():
    values = np.random.default_rng(0).normal(size=(1000, 5))
    found = Report(0.95, None, None).of_mixtures([Mixture(values, 0 * values)]).columns
    assert_allclose(
        [found["lower"], found["upper"]], np.sort(values, axis=0)[[24, -25]], atol=0.006
    )
    constant = Report(0.95, np.exp, 1).of_mixtures([Mixture(*np.zeros((2, 3, 1)))]).columns
    assert [one[0] for one in constant.values()] == [1, 0, 1, 1, 0]


@pytest.mark.parametrize("draws", [1, 7, 300])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_monotone_inverse_equals_the_lognormal_forms(draws, sign):
    own = mixture(draws)
    found = Report(0.9, lambda v: np.exp(sign * v), np.exp(sign * 4)).of_mixtures([own]).columns
    first, second = (
        own.weights @ np.exp(k * sign * own.mean + k * k * own.variance / 2) for k in (1, 2)
    )
    # Quadrature is exact for one normal. A rare wide component leaves it a kink to follow.
    sd, allowed = np.sqrt(second - first**2), 1e-5 if draws == 1 else 0.02
    assert_allclose((found["mean"] - first) / sd, 0, atol=allowed / 4)
    assert_allclose(found["sd"], sd, rtol=allowed)
    limits = np.sort(np.exp([sign * quantiles(own, share) for share in (0.05, 0.95)]), axis=0)
    assert_allclose([found["lower"], found["upper"]], limits, rtol=2e-5)
    assert_allclose(found["probability"], 0.5 - sign * (below(own, 4) - 0.5), atol=1e-6)


def test_an_inverse_may_turn_jump_or_end():
    own = Mixture(np.array([[0.0, 1, 2.5, 4]]), np.ones((1, 4)))

    def found(inverse):
        return Report(0.95, inverse, 2).of_mixtures([own]).columns

    square, truth = found(np.square), stats.ncx2(1, own.mean[0] ** 2 + 1e-12)
    for name, wanted in zip(
        square, (truth.mean(), truth.std(), *truth.interval(0.95)), strict=False
    ):
        assert_allclose((square[name] - wanted) / truth.std(), 0, atol=0.01)
    assert_allclose(square["probability"], truth.sf(2), atol=2e-3)
    assert_allclose(found(lambda v: v > 1.1)["mean"], special.ndtr(own.mean[0] - 1.1), atol=1e-3)
    assert_allclose(
        found(lambda v: np.sqrt(v + 4))["upper"], np.sqrt(own.mean[0] + 5.96), atol=1e-3
    )


@pytest.mark.parametrize("draws", [7, 300])
def test_slices_give_the_crps_of_a_mixture(draws):
    from spmcmc.results.scores import crps

    def folded(mean, variance):
        return stats.foldnorm(np.abs(mean) / variance**0.5, scale=variance**0.5).mean()

    own = mixture(draws, targets=2)
    summary, (m, v, w) = Report(0.95, None, None).of_mixtures([own]), vars(own).values()
    pairs = folded(m[:, None] - m, v[:, None] + v)
    wanted = w @ folded(m - 4, v) - np.einsum("i,j,ijk->k", w, w, pairs) / 2
    found = crps(summary.columns["sd"][:, None] * summary.slices, 4 - summary.columns["mean"])
    assert_allclose(found, wanted, rtol=3e-3)
