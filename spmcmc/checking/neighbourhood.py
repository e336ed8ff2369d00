"""Which rows lie near each other."""

from __future__ import annotations

import numpy as np

from spmcmc.checking.evidence import Evidence
from spmcmc.data.formulas.groupings import factorised
from spmcmc.data.sites import distinct_sites
from spmcmc.runtime.checks import Array, Indices, Mask

NEAREST = 5
FEWEST_IN_A_LAYER = 8


def layered_points(own: Evidence) -> Array | None:
    """With a last axis that keeps times, or the cells of a design, far apart; if there are any."""
    data, table = own.predictor.data, own.table
    if not data.system.names:
        return None
    points, layer = data.system.points(table), np.zeros(len(table), np.intp)
    if data.clock:
        moments, layer = np.unique(data.clock.times(table), return_inverse=True)
        layer = layer * min(len(moments), len(table) // FEWEST_IN_A_LAYER) // len(moments)
    elif not data.terms:
        codes = [factorised(values)[0] for values in data.formula.factors(table).values()]
        layer = np.unique(codes, axis=1, return_inverse=True)[1].ravel()
    return np.column_stack([points, 2 * np.linalg.norm(np.ptp(points, axis=0)) * layer])


def mapped_rows(own: Evidence) -> Mask:
    """All, but only the worst field of an ANOVA, whose errors at a site cancel."""
    if own.predictor.data.terms or (points := layered_points(own)) is None:
        return np.ones(len(own.y), bool)
    layer = np.unique(points[:, -1], return_inverse=True)[1]
    return np.asarray(layer == np.bincount(layer, own.z**2).argmax())


def nearest_others(own: Evidence, chosen: Mask) -> Indices:
    """The rows nearest to each chosen one, which may include itself."""
    from scipy.spatial import KDTree

    if not chosen.any() or (points := layered_points(own)) is None:
        return np.flatnonzero(chosen)[:, None]
    count = min(NEAREST + 1, len(points))
    return np.asarray(KDTree(points).query(points[chosen], range(1, count + 1))[1])


def by_site(points: Array, values: Array) -> tuple[Array, Array]:
    """The distinct points, and the mean of the values at each."""
    sites, site = distinct_sites(points)
    return sites, np.bincount(site, values) / np.bincount(site)
