"""Pareto-smoothed importance weights (Vehtari, Simpson, Gelman, Yao and Gabry 2024)."""

import math

import numpy as np

from spmcmc.runtime.checks import Array
from spmcmc.runtime.chunks import slices

HIGHEST_K, FEWEST_SMOOTHED = 0.7, 50
EVEN_ENOUGH = 0.7  # weights that leave this share of the draws effective are reliable as they are


def importance_weights(logs: Array) -> tuple[Array, Array]:
    """From log ratios by draw and row: weights that add up to one, and each row's Pareto k.

    k is zero where the weights are even enough, and unknown if the draws are too few to fit a tail.
    """
    weights = np.exp(logs - logs.max(axis=0))
    is_uneven = weights.sum(axis=0) ** 2 < EVEN_ENOUGH * len(logs) * np.vecdot(weights.T, weights.T)
    shapes = np.where(is_uneven, np.nan, 0)
    uneven = np.flatnonzero(is_uneven & (len(logs) >= FEWEST_SMOOTHED))
    for rows in (uneven[part] for part in slices(len(uneven), 500)):
        smooth, shapes[rows] = smoothed(weights[:, rows].T)
        weights[:, rows] = smooth.T
    return weights / weights.sum(axis=0), shapes


def smoothed(weights: Array) -> tuple[Array, Array]:
    """Each row's largest weights become the quantiles of a generalised Pareto distribution."""
    size, weights = int(min(0.2 * weights.shape[1], 3 * weights.shape[1] ** 0.5)), weights.copy()
    order, rows = np.argsort(weights, axis=1)[:, -size - 1 :], np.arange(len(weights))[:, None]
    cutoff = weights[rows, order[:, :1]]
    with np.errstate(all="ignore"):
        shape, scale = _pareto_fit((weights[rows, order[:, 1:]] - cutoff).clip(1e-300))
        levels = np.log1p(-(np.arange(size) + 0.5) / size)
        tail = cutoff + (scale / shape)[:, None] * np.expm1(-shape[:, None] * levels)
    has_fit = np.isfinite(tail).all(axis=1)
    weights[rows[has_fit], order[has_fit, 1:]] = np.minimum(tail[has_fit], 1)
    return weights, np.where(has_fit, shape, np.inf)


def _pareto_fit(excess: Array) -> tuple[Array, Array]:
    """Zhang and Stephens's (2009) estimate, with k drawn a little towards a half."""
    size = excess.shape[1]
    count = 30 + math.isqrt(size)
    grid = 1 - np.sqrt(count / (np.arange(count) + 0.5))
    rates = 1 / excess[:, -1:] + grid / (3 * excess[:, [int(size / 4 + 0.5) - 1]])
    shapes = np.log1p(-rates[:, :, None] * excess[:, None]).mean(axis=2)
    profile = size * (np.log(-rates / shapes) - shapes - 1)
    chances = np.exp(profile - profile.max(axis=1, keepdims=True))
    rate = np.vecdot(chances, rates) / chances.sum(axis=1)
    shape = np.log1p(-rate[:, None] * excess).mean(axis=1)
    return (size * shape + 5) / (size + 10), -shape / rate
