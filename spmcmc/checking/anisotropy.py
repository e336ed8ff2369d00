"""A likelihood-ratio test for a direction, among a few Matérn models of some values at sites."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spmcmc.runtime.checks import Array

SCALES = (0.03, 0.08, 0.2, 0.5)  # of the sites' extent
NOISE_SHARES = np.geomspace(1e-3, 30, 24)[:, None]
WORTH_FITTING = 3.0  # a lower score leaves no hope for the likelihood ratio


@dataclass(frozen=True)
class _Trial:
    """One model, at its best variance and noise."""

    deviance: float
    scale: float
    is_smooth: bool
    axes: Array
    inverses: Array  # Σ⁻¹'s eigenvalues
    variance: float


def anisotropy(sites: Array, values: Array) -> tuple[float, float]:
    """About a χ² of two degrees under isotropy; and the angle of the longest range."""
    east, north = ((axis[:, None] - axis) / np.hypot(*np.ptp(sites, axis=0)) for axis in sites.T)
    distances = np.hypot(east, north)
    trials = (_tried(distances, scale, s, values) for scale in SCALES for s in (False, True))
    plain = min(trials, key=lambda one: one.deviance)
    score, angle = _score(plain, distances, 2 * np.arctan2(north, east), values)
    if score < WORTH_FITTING:
        return score, angle

    def stretched(ratio: float, turn: float, scale: float) -> float:
        along = east * math.cos(turn) + north * math.sin(turn)
        own = np.sqrt((along**2 / ratio + (distances**2 - along**2) * ratio).clip(0))
        return _tried(own, scale * plain.scale, plain.is_smooth, values).deviance

    isotropic = min(plain.deviance, stretched(1, 0, 0.6), stretched(1, 0, 1.6))
    best = [3.0, angle, 1.0]
    least = stretched(*best)
    for j, options in ((0, (1.7, 6)), (1, (angle - 0.15, angle + 0.15)), (2, (0.6, 1.6))):
        for own in ([*best[:j], option, *best[j + 1 :]] for option in options):
            if (deviance := stretched(*own)) < least:
                best, least = own, deviance
    return isotropic - least, best[1] % math.pi


def _curves(scaled: Array, is_smooth: bool) -> tuple[Array, Array]:
    """A Matérn of smoothness ½ or 2½, and its slope in the log of the range."""
    x = scaled * (3 if is_smooth else 1)
    decay = np.exp(-x)
    return (
        ((1 + x + x**2 / 3) * decay, x**2 * (1 + x) / 3 * decay)
        if is_smooth
        else (decay, x * decay)
    )


def _tried(distances: Array, scale: float, is_smooth: bool, values: Array) -> _Trial:
    """By restricted likelihood, with an unknown mean."""
    sizes, axes = np.linalg.eigh(_curves(distances / scale, is_smooth)[0])
    inverses, y, ones = 1 / (sizes.clip(0) + NOISE_SHARES), values @ axes, axes.sum(axis=0)
    weight, freedom = inverses @ ones**2, len(values) - 1
    variances = (inverses @ y**2 - (inverses @ (y * ones)) ** 2 / weight) / freedom
    deviances = freedom * np.log(variances) + np.log(weight) - np.log(inverses).sum(axis=1)
    k = deviances.argmin()
    return _Trial(deviances[k], scale, is_smooth, axes, inverses[k] / variances[k], variances[k])


def _score(plain: _Trial, distances: Array, turns: Array, values: Array) -> tuple[float, float]:
    """Rao's statistic, which needs no further fit, and the direction that it points to."""
    precision = plain.axes * plain.inverses @ plain.axes.T
    ones = precision.sum(axis=0)
    precision -= np.outer(ones, ones) / ones.sum()
    slope = plain.variance * _curves(distances / plain.scale, plain.is_smooth)[1]
    pulled, changes = precision @ values, [slope * np.cos(turns), slope * np.sin(turns)]
    products = [precision @ change for change in changes]
    score = (
        np.array([pulled @ c @ pulled - p.trace() for c, p in zip(changes, products, strict=True)])
        / 2
    )
    information = np.array([[np.sum(a * b.T) for b in products] for a in products]) / 2
    step = np.linalg.pinv(information, rcond=1e-6) @ score
    return float(score @ step), math.atan2(step[1], step[0]) / 2
