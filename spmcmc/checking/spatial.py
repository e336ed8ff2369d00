"""Findings about the spatial structure: correlation that is left over, and a direction."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from spmcmc.checking.evidence import Evidence
from spmcmc.checking.neighbourhood import NEAREST, by_site, layered_points
from spmcmc.checking.pairs import sampled_rows
from spmcmc.checking.variogram import linked_residuals
from spmcmc.runtime.checks import Array, Indices

CLEAR, LEAST_CORRELATION, FEWEST_SITES = 3.0, 0.05, 25
MOST_SITES, DIRECTION_SCORE = 300, 11.0
SCALES = (0.03, 0.08, 0.2, 0.5)  # of the sites' extent
NOISE_SHARES = np.geomspace(1e-3, 30, 16)[:, None]


def leftover_correlation(own: Evidence) -> str:
    """Moran's I of the held-out errors. Under a right model those of neighbours tend to differ."""
    from scipy.spatial import KDTree

    if (points := layered_points(own)) is None:
        return ""
    sites, errors = by_site(points, own.z.clip(-3, 3))
    if len(sites) < FEWEST_SITES or not np.ptp(errors):
        return ""
    others, errors = KDTree(sites).query(sites, range(2, NEAREST + 2))[1], errors - errors.mean()
    products = errors[:, None] * errors[others]
    moran = products.mean() / errors.var()
    # Most pairs are each other's neighbours, and so count twice.
    if products.sum() < CLEAR * math.sqrt(2 * np.sum(products**2)) or moran < LEAST_CORRELATION:
        return ""
    return (
        f"Correlation is left in the residuals: neighbours' errors have a correlation of "
        f"{moran:.2f}, so the model misses some of the spatial pattern. {own.predictor.for_detail}"
    )


def direction(own: Evidence) -> str:
    """Rao's score test against the best of a few isotropic models, whatever was fitted."""
    predictor, data = own.predictor, own.predictor.data
    if not predictor.for_direction or len(data.system.names) != 2:
        return ""
    rows = own.left_out.rows
    if data.clock:  # the busiest time
        _, moment, counts = np.unique(data.clock.times(own.table), False, True, True)
        rows = rows[moment == counts.argmax()]
    residuals = linked_residuals(predictor, rows, data.y[None, rows])[0]
    sites, values = by_site(data.system.plane(data.rows.iloc[rows]), residuals)
    if len(sites) < FEWEST_SITES or not np.ptp(values):
        return ""
    chosen = _near_and_far(sites)
    score, angle = _direction_score(sites[chosen], _normal_scores(values[chosen]))
    if score < DIRECTION_SCORE:
        return ""
    axis = "east" if data.system.lonlat else f"the {data.system.names[0]} axis"
    return (
        f"The data are anisotropic: they stay alike for longest about {angle:.0f}° anticlockwise "
        f"from {axis} (score {score:.0f}, where chance gives about 2). {predictor.for_direction}"
    )


def _near_and_far(sites: Array) -> Indices:
    """Of many sites, a scatter shows a long range, and a patch in the middle a short one."""
    if len(sites) <= MOST_SITES:
        return np.arange(len(sites))
    patch = np.argsort(np.linalg.norm(sites - np.median(sites, axis=0), axis=1))[: MOST_SITES // 2]
    return np.union1d(patch, sampled_rows(len(sites), MOST_SITES // 2))


def _normal_scores(values: Array) -> Array:
    """So that no outlier or skew can pass for a direction."""
    from scipy.special import ndtri

    _, rank, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray(ndtri((counts.cumsum() - counts / 2)[rank] / len(values)))


def _direction_score(sites: Array, values: Array) -> tuple[float, float]:
    """A χ² of two degrees under isotropy, and the direction of the longest range in degrees."""
    east, north = (axis[:, None] - axis for axis in sites.T)
    distances = np.hypot(east, north)
    fits = [
        _fit(distances / (scale * distances.max()), is_smooth, values)
        for scale in SCALES
        for is_smooth in (False, True)
    ]
    _, inverse, slope = max(fits, key=lambda fit: fit[0])
    precision = inverse()
    ones = precision.sum(axis=0)
    precision -= np.outer(ones, ones) / ones.sum()  # the mean is unknown too
    pulled, turn = precision @ values, 2 * np.arctan2(north, east)
    # The range and the noise were fitted, so what they could explain is taken out of the score.
    changes = [slope * np.cos(turn), slope * np.sin(turn), slope, np.eye(len(sites))]
    products = [precision @ change for change in changes]
    products.append(np.eye(len(sites)) - np.outer(ones, np.ones(len(sites))) / ones.sum())
    scores = [pulled @ change @ pulled for change in changes] + [pulled @ values]
    scores = (scores - np.array([np.trace(own) for own in products])) / 2
    information = np.array([[np.sum(a * b.T) for b in products] for a in products]) / 2
    explained = information[:2, 2:] @ np.linalg.pinv(information[2:, 2:], hermitian=True)
    score, variance = (
        scores[:2] - explained @ scores[2:],
        information[:2, :2] - explained @ information[2:, :2],
    )
    step = np.linalg.pinv(variance, rcond=1e-6) @ score
    return float(score @ step), math.degrees(math.atan2(step[1], step[0])) / 2 % 180


def _fit(scaled: Array, is_smooth: bool, values: Array) -> tuple[float, Callable[[], Array], Array]:
    """A Matérn of smoothness ½ or 2½ at its best noise: the likelihood, Σ⁻¹, and ∂Σ/∂log range."""
    x = scaled * (3 if is_smooth else 1)
    decay = np.exp(-x)
    correlation = (1 + x + x**2 / 3) * decay if is_smooth else decay
    slope = x**2 * (1 + x) / 3 * decay if is_smooth else x * decay
    sizes, axes = np.linalg.eigh(correlation)
    inverses, y, ones = 1 / (sizes.clip(0) + NOISE_SHARES), values @ axes, axes.sum(axis=0)
    weight, freedom = inverses @ ones**2, len(values) - 1
    variances = (inverses @ y**2 - (inverses @ (y * ones)) ** 2 / weight) / freedom
    likelihoods = np.log(inverses).sum(axis=1) - freedom * np.log(variances) - np.log(weight)
    best = likelihoods.argmax()
    return (
        likelihoods[best],
        lambda: axes * (inverses[best] / variances[best]) @ axes.T,
        slope * variances[best],
    )
