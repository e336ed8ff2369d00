"""Polygons as matplotlib paths."""

import numpy as np
from matplotlib.path import Path

from spmcmc.data.geo.libraries import library
from spmcmc.data.geo.shapes import Shapes, are_polygons


def paths_of(shapes: Shapes) -> list[Path]:
    """One for each shape, however many parts and holes it has."""
    shapely, paths = library("shapely"), []
    for shape in shapely.normalize(shapes):  # which turns holes the other way from outer rings
        parts = shapely.get_parts(shapely.get_parts(shape))
        points, ring = shapely.get_coordinates(
            shapely.get_rings(parts[are_polygons(parts)]), return_index=True
        )
        codes = np.where(np.diff(ring, prepend=-1) > 0, Path.MOVETO, Path.LINETO)
        paths.append(Path(points, codes))
    return paths
