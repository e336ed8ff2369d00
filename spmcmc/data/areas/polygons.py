"""Which polygons touch, and which of them another shape is."""

import numpy as np
import pandas as pd

from spmcmc.data.geo.libraries import library
from spmcmc.data.geo.shapes import Shapes, are_polygons
from spmcmc.runtime.checks import Indices

HAIRLINE = 1e-3  # the widest gap between neighbours, over the root of the smaller one's area
SAME = 0.9  # the share of each that two drawings of one area must have in common


def distinct_polygons(shapes: Shapes) -> tuple[Indices, Shapes]:
    """Each shape's place among the different polygons, or −1 if it is not one; and those."""
    keys = _keys(shapes)
    keys[~are_polygons(shapes)] = None
    codes = pd.factorize(keys)[0]
    found, firsts = np.unique(codes, return_index=True)
    return codes, shapes[firsts[found >= 0]]


def touching(polygons: Shapes) -> Indices:
    """The pairs that share a side or a corner, overlap, or all but touch."""
    shapely = library("shapely")
    gaps = HAIRLINE * np.sqrt(shapely.area(polygons))
    first, second = shapely.STRtree(polygons).query(polygons, "dwithin", gaps)
    return np.column_stack([first, second])[gaps[first] <= gaps[second]]


def find_among(polygons: Shapes, shapes: Shapes) -> Indices:
    """The polygon that each shape is, even if redrawn, or that each point lies in; or −1."""
    shapely = library("shapely")
    found = pd.Index(_keys(polygons)).get_indexer(_keys(shapes))
    if len(rest := np.flatnonzero(found < 0)):
        own, known = shapely.STRtree(polygons).query(
            shapely.point_on_surface(shapes[rest]), "intersects"
        )
        new, agrees = shapes[rest[own]], np.ones(len(own), bool)
        if (wide := shapely.get_dimensions(new) > 0).any():
            both = shapely.make_valid([new[wide], polygons[known[wide]]])
            shared = shapely.area(shapely.intersection(*both))
            agrees[wide] = shared >= SAME * shapely.area(both).max(axis=0)
        found[rest[own[agrees]]] = known[agrees]
    return np.asarray(found, np.intp)


def _keys(shapes: Shapes) -> Shapes:
    shapely = library("shapely")
    return np.asarray(shapely.to_wkb(shapely.normalize(shapes)), object)
