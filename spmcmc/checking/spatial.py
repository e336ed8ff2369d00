"""Findings about the spatial structure: correlation that is left over, and a direction."""

from __future__ import annotations

import math

import numpy as np

from spmcmc.checking.anisotropy import anisotropy
from spmcmc.checking.evidence import Evidence
from spmcmc.checking.neighbourhood import NEAREST, by_site, layered_points
from spmcmc.checking.pairs import sampled_rows
from spmcmc.checking.variogram import linked_residuals
from spmcmc.runtime.checks import Array, Indices

CLEAR, LEAST_CORRELATION, FEWEST_SITES = 3.0, 0.05, 25
MOST_SITES, DIRECTION_SCORE = 500, 9.5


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
    """Of the data less their trend, whatever model was fitted."""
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
    score, angle = anisotropy(sites[chosen], _normal_scores(values[chosen]))
    if score < DIRECTION_SCORE:
        return ""
    axis = "east" if data.system.lonlat else f"the {data.system.names[0]} axis"
    return (
        f"The data are anisotropic: they stay alike for longest about {math.degrees(angle):.0f}° "
        f"anticlockwise from {axis} (a χ² of {score:.0f}, where chance gives about 2). "
        f"{predictor.for_direction}"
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
