"""Measures of convergence. Draws are arrays by chain, draw and parameter."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Sequence

import numpy as np

from spmcmc.components.parameters import Parameter
from spmcmc.runtime.alerts import is_silenced, warn
from spmcmc.runtime.checks import Array

HIGHEST_R_HAT, HIGHEST_BY_CHANCE = 1.01, 1.03
ESS_PER_CHAIN = 100
FEWEST_DRAWS = 8
_SCREENED_DRAWS = 2000
_VALUES_IN_CACHE = 50_000


class ConvergenceWarning(UserWarning):
    """The draws are not to be trusted yet, as when chains disagree or hold too few of them.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", sp.ConvergenceWarning)  # to stop a script at a poor fit
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.GP("log(price) ~ log(sqft)", homes, ("x", "y"))
    >>> model.sample(10, seed=1, progress=False)
    Traceback (most recent call last):
    ConvergenceWarning: The chains may not have converged: ...
    """


def ess(draws: Array, method: str = "bulk") -> Array:
    """Rank-normalised effective sample size, "bulk" or "tail" (Vehtari et al. 2021)."""
    from arviz_stats.base import array_stats

    def of_batch(series: Array) -> Array:
        if method == "bulk":
            return array_stats.ess(_normal_scores(_even(series)), method="mean")
        tails = (0.05, 0.95) if method == "tail" else None
        return array_stats.ess(series, method=method, prob=tails)

    return _in_batches(of_batch, draws)


def r_hat(draws: Array) -> Array:
    """Rank-normalised split R-hat (Vehtari et al. 2021). One chain counts as its two halves."""
    from arviz_stats.base import array_stats

    def of_batch(series: Array) -> Array:
        if series.shape[1] == 1:
            series = series[..., series.shape[2] % 2 :].reshape(len(series), 2, -1)
        series = _even(series)
        folded = np.abs(series - np.median(series, axis=(1, 2), keepdims=True))
        scores = _normal_scores(np.concatenate([series, folded]))
        return np.fmax(*array_stats.rhat(scores, method="split").reshape(2, -1))

    return _in_batches(of_batch, draws)


def _in_batches(measure: Callable[[Array], Array], draws: Array) -> Array:
    """`measure` takes a few parameters' draws, by parameter, chain and draw."""
    if draws.shape[1] < FEWEST_DRAWS or draws.size == 0:
        return np.full(draws.shape[2], np.nan)
    series, size = np.moveaxis(draws, 2, 0), max(_VALUES_IN_CACHE // draws[..., 0].size, 1)
    with np.errstate(all="ignore"):
        return np.concatenate([measure(series[i : i + size]) for i in range(0, len(series), size)])


def _even(series: Array) -> Array:
    """Without the middle draw of an odd number, which splitting the chains leaves out."""
    half, odd = divmod(series.shape[2], 2)
    return np.delete(series, half, axis=2) if odd else series


def _normal_scores(series: Array) -> Array:
    """Each parameter's ranks, averaged over ties, as normal quantiles.

    arviz-stats finds the same, but a parameter at a time, which is most of a short run's cost.
    """
    values = series.reshape(len(series), -1)
    order, rows = np.argsort(values, axis=1), np.arange(len(values))[:, None]
    ordered, places = values[rows, order], np.arange(values.shape[1])
    begins = np.ones((len(values), len(places) + 1), bool)
    begins[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    first = np.maximum.accumulate(begins[:, :-1] * places, axis=1)
    from_end = np.maximum.accumulate(begins[:, :0:-1] * places, axis=1)[:, ::-1]
    scores = np.empty(values.shape)
    scores[rows, order] = _quantiles(len(places))[first + len(places) - 1 - from_end]
    scores[np.isnan(ordered[:, -1])] = np.nan
    return scores.reshape(series.shape)


@functools.lru_cache(maxsize=2)
def _quantiles(count: int) -> Array:
    """For the ranks 1, 1.5, 2, ..., with Blom's offset."""
    from scipy.special import ndtri

    return np.asarray(ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)))


def warn_if_unconverged(draws: Array, parameters: Sequence[Parameter], remedy: str) -> None:
    if is_heard() and (problem := describe_poor_mixing(draws, parameters)):
        advice = f"Draw more with fit.extend({3 * draws.shape[1]}). {remedy}".strip()
        warn(f"{problem} {advice}", ConvergenceWarning)


def is_heard() -> bool:
    """On a short run a check can cost more than the sampling, so skip it if none will hear."""
    return not (is_silenced(ConvergenceWarning) or _user_ignores_it())


def _user_ignores_it() -> bool:
    for action, message, category, module, line in warnings.filters:
        if issubclass(ConvergenceWarning, category):
            if action != "ignore":
                return False
            if not (message or module or line):
                return True
    return False


def describe_poor_mixing(draws: Array, parameters: Sequence[Parameter]) -> str:
    """A sentence naming the worst parameters, or nothing if all have converged."""
    free = [i for i, parameter in enumerate(parameters) if not parameter.fixed]
    enough = ESS_PER_CHAIN * len(draws)
    # A long run that passes when thinned passes whole, and costs far less to check.
    for step in sorted({max(draws.shape[1] // _SCREENED_DRAWS, 1), 1}, reverse=True):
        sizes, ratios = ess(draws[:, ::step, free]), r_hat(draws[:, ::step, free])
        poor = np.flatnonzero(~((sizes >= enough) & (ratios <= _allowed(sizes, len(draws)))))
        if len(poor) == 0:
            return ""
    worst = poor[np.argsort(sizes[poor])][:4]
    named = [
        f"{parameters[free[i]].label} has R-hat {ratios[i]:.3f} and bulk ESS {sizes[i]:.0f}"
        for i in worst
    ]
    more = f"; {len(poor) - len(worst)} more fall short" if len(poor) > len(worst) else ""
    return (
        f"The chains may not have converged: {'; '.join(named)}{more}. "
        f"Aim for R-hat below {HIGHEST_R_HAT} and ESS above {enough}."
    )


def _allowed(sizes: Array, chains: int) -> Array:
    """With m half-chains that have mixed, R-hat² − 1 is about m / ESS, and seldom thrice that."""
    halves = 2 * max(chains, 2)
    return np.sqrt(1 + 3 * halves / sizes).clip(HIGHEST_R_HAT, HIGHEST_BY_CHANCE)


def autocorrelation(series: Array, lags: int) -> Array:
    """At lags 0 to `lags`, along the last axis."""
    centred = series - series.mean(axis=-1, keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * series.shape[-1])) ** 2
    covariance = np.fft.irfft(power)[..., : min(lags + 1, series.shape[-1])]
    with np.errstate(invalid="ignore"):
        return covariance / covariance[..., :1]


def psrf(draws: Array) -> Array:
    """Gelman and Rubin's (1992) factor for each parameter, without a degrees-of-freedom term."""
    return np.array([mpsrf(draws[:, :, [i]]) for i in range(draws.shape[2])])


def mpsrf(draws: Array) -> float:
    """The square root of Brooks and Gelman's (1998) (n − 1)/n + (1 + 1/m) λ, for m chains of n.

    λ is the largest eigenvalue of W⁻¹B/n. R's coda has the number of parameters in place of m.
    """
    means = draws.mean(axis=1)
    centred = draws - means[:, None]
    return _scale_reduction(means, np.einsum("cdi,cdj->ij", centred, centred), draws.shape[1])


def sweeps_until_mpsrf(draws: Array, threshold: float, every: int) -> float:
    """The first multiple of `every` at which the later half so far has an MPSRF below this."""
    centred = draws - draws[:, draws.shape[1] // 2 :].mean(axis=(0, 1))
    first = last = 0
    sums, products = np.zeros_like(centred[:, 0]), np.zeros((draws.shape[2],) * 2)
    for stop in range(max(every, 3), draws.shape[1] + 1, every):
        for sign, window in ((1, centred[:, last:stop]), (-1, centred[:, first : stop // 2])):
            sums += sign * window.sum(axis=1)
            products += sign * np.einsum("cdi,cdj->ij", window, window)
        first, last = stop // 2, stop
        n = last - first
        if _scale_reduction(sums / n, products - sums.T @ sums / n, n) < threshold:
            return stop
    return np.inf


def _scale_reduction(means: Array, squares_within: Array, n: int) -> float:
    m = len(means)
    if m < 2 or n < 2 or means.shape[1] == 0:
        raise ValueError("PSRF and MPSRF need a free parameter, and at least 2 chains of 2 draws.")
    try:
        root = np.linalg.cholesky(squares_within / (m * (n - 1)))
    except np.linalg.LinAlgError:  # some combination has not moved within any chain
        return np.inf
    whitened = np.linalg.solve(root, (means - means.mean(axis=0)).T)
    largest = np.linalg.norm(whitened, 2) ** 2 / (m - 1)
    return float(np.sqrt((n - 1) / n + (1 + 1 / m) * largest))
