"""A distribution as its quantiles at evenly spaced normal scores.

A smooth monotone function takes quantiles to quantiles, and the trapezoid rule over the scores then
gives its moments almost exactly.
"""

import functools
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from spmcmc.runtime.checks import Array, Mask

STEP, EACH_SIDE, STENCIL = 0.6, 10, 6
SCORES: Array = STEP * np.arange(-EACH_SIDE, EACH_SIDE + 1, dtype=np.float64)
TAILS = np.array([(score, NormalDist().cdf(-score)) for score in SCORES[EACH_SIDE:]])
ROUGH = 0.005  # in sds: more than a smooth function's mean moves when half the scores are dropped
BEYOND_LIMITS = 1.3  # a turn this many scores outside the interval hardly moves its limits
BISECTIONS = 20
PLAIN_TAILS = 7  # out to a score of 3.6: what lies beyond matters only once a function swells it


def _weights(scores: Array) -> Array:
    weights = np.exp(-(scores**2) / 2)
    return np.asarray(weights / weights.sum())


WEIGHTS, EVERY_OTHER = _weights(SCORES), _weights(SCORES[::2])


def moments(quantiles: Array) -> tuple[Array, Array]:
    gaps = quantiles - quantiles[:, [EACH_SIDE]]
    shift = np.vecdot(gaps, WEIGHTS)
    gaps -= shift[:, None]
    return quantiles[:, EACH_SIDE] + shift, np.sqrt(np.vecdot(gaps**2, WEIGHTS))


def carried_on(inner: Array) -> Array:
    """Quantiles at all the scores, from those at the middle ones, by straight lines."""
    beyond = np.arange(1, EACH_SIDE - inner.shape[1] // 2 + 1)
    low = inner[:, :1] + (inner[:, :1] - inner[:, 1:2]) * beyond[::-1]
    return np.hstack([low, inner, inner[:, -1:] + (inner[:, -1:] - inner[:, -2:-1]) * beyond])


def are_smooth(function: Callable[[Array], Array], centres: Array, spreads: Array) -> Mask:
    """Judged under a normal distribution, so that no mixture's own bumps count against it."""
    mean, sd = moments(values := function(centres[:, None] + spreads[:, None] * SCORES))
    roughness = np.abs(np.vecdot(values[:, ::2] - mean[:, None], EVERY_OTHER))
    return np.asarray(np.isfinite(sd) & (roughness <= ROUGH * sd))


def are_monotone(values: Array, score: float) -> Mask:
    """Out to beyond this score."""
    steps = np.diff(values[:, np.abs(SCORES) < score + BEYOND_LIMITS + STEP / 2], axis=1)
    return np.asarray((steps >= 0).all(axis=1) | (steps <= 0).all(axis=1))


def crossings(
    function: Callable[[Array], Array], quantiles: Array, is_above: Mask, threshold: float
) -> tuple[Array, Mask]:
    """Where each row's function passes the threshold, and whether it is rising there."""
    changes = is_above[:, 1:] != is_above[:, :-1]
    at = np.where(changes, np.abs(SCORES[1:] + SCORES[:-1]), np.inf).argmin(axis=1)
    rows = np.arange(len(at))
    low, high, is_rising = quantiles[rows, at], quantiles[rows, at + 1], is_above[rows, at + 1]
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_past = (function(middle[:, None])[:, 0] > threshold) == is_rising
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return np.where(changes.any(axis=1), (low + high) / 2, -np.inf), is_rising


@functools.lru_cache(maxsize=4)
def even_scores(count: int) -> Array:
    """Normal quantiles in the middles of so many equally likely slices."""
    from scipy.special import ndtri

    return np.asarray(ndtri((np.arange(count) + 0.5) / count))


@functools.lru_cache(maxsize=4)
def interpolation(count: int) -> Array:
    """The matrix from a row of quantiles to so many equally likely values, by local polynomials."""
    places = even_scores(count) / STEP + EACH_SIDE
    first = np.clip(places.astype(int) - STENCIL // 2 + 1, 0, len(SCORES) - STENCIL)
    matrix = np.zeros((len(SCORES), count))
    for j in range(STENCIL):
        factors = [(places - first - k) / (j - k) for k in range(STENCIL) if k != j]
        matrix[first + j, np.arange(count)] = np.prod(factors, axis=0)
    return matrix
