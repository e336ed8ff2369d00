"""Marks that are quick to add to a frame, since they skip matplotlib's checks and rescaling."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.patches import Polygon
from matplotlib.text import Text

from spmcmc.plots.style import add_line
from spmcmc.runtime.checks import Array


def add_text(axes: Axes, x: float, y: float, text: str, **look: Any) -> None:
    axes.add_artist(Text(x, y, text, clip_on=False, **look))


def add_path(axes: Axes, points: Any, colour: str, width: float = 1.6, **look: Any) -> None:
    x, y = np.reshape(points, (-1, 2)).T
    add_line(axes, x, y, colour, width, **look)


def add_cells(axes: Axes, x: Array, y: Array, shares: Array, colours: str) -> None:
    """Cells between these edges, each coloured by its share of the scale."""
    corners, faces = np.dstack(np.meshgrid(x, y)), colormaps[colours](shares.ravel())
    mesh = QuadMesh(corners, facecolors=faces, edgecolors="none", antialiased=False, snap=True)
    axes.add_collection(mesh, autolim=False)


def add_area(axes: Axes, outline: Array, colour: str, alpha: float) -> None:
    axes.add_artist(Polygon(outline, facecolor=colour, alpha=alpha, linewidth=0))


def add_band(axes: Axes, x: Array, lower: Any, upper: Any, colour: str, alpha: float) -> None:
    heights = np.append(np.broadcast_to(lower, x.shape), upper[::-1])
    add_area(axes, np.column_stack([np.append(x, x[::-1]), heights]), colour, alpha)
