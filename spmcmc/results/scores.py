"""Scores for predictions and for whole models. Lower is better for all but coverage."""

from __future__ import annotations

from typing import Self

import numpy as np

from spmcmc.runtime.checks import Array


def crps(ordered: Array, observed: Array) -> Array:
    """E|X − y| − E|X − X′|/2 for each row of equally likely values, in increasing order."""
    count = ordered.shape[1]
    weights = (2 * np.arange(count) + 1 - count) / count**2
    return np.abs(ordered - observed[:, None]).mean(axis=1) - ordered @ weights


def interval_score(lower: Array, upper: Array, observed: Array, level: float) -> Array:
    """The width, plus 2 / (1 − level) times any miss (Gneiting and Raftery 2007)."""
    miss = np.maximum(lower - observed, 0) + np.maximum(observed - upper, 0)
    return upper - lower + 2 / (1 - level) * miss


class Criterion(float):
    """An information criterion on the deviance scale: a float, of which lower is better.

    Attributes
    ----------
    effective_parameters
        The criterion's penalty for complexity.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.GP("log(price) ~ log(sqft)", homes, ("x", "y"), cov=sp.Exponential(50))
    >>> fit = model.sample(seed=1, progress=False)
    >>> waic = fit.waic()
    >>> 0 < waic.effective_parameters < len(homes)
    True
    """

    effective_parameters: float

    def __new__(cls, value: float, effective_parameters: float = np.nan) -> Self:
        criterion = super().__new__(cls, value)
        criterion.effective_parameters = float(effective_parameters)
        return criterion


def dic(deviances: Array, deviance_at_centre: float) -> Criterion:
    """Spiegelhalter et al. (2002)."""
    penalty = deviances.mean() - deviance_at_centre
    return Criterion(deviances.mean() + penalty, penalty)


def waic(log_likelihood: Array) -> Criterion:
    """Watanabe (2010), from log densities by draw and observation."""
    highest = log_likelihood.max(axis=0)
    fit = np.sum(highest + np.log(np.exp(log_likelihood - highest).mean(axis=0)))
    penalty = log_likelihood.var(axis=0).sum()
    return Criterion(2 * (penalty - fit), penalty)
