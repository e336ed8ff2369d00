"""Put points in a coarse-to-fine order, and find each one's nearest predecessors."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmcmc.runtime.checks import Array, Indices
from spmcmc.runtime.chunks import VALUES_PER_CHUNK, slices

RESOLUTION = 2**26  # squared distances on a lattice of this side are exact
COARSE_SHARE = 64  # one in so many of the points up to a level
MOST_LEVELS, CODE_BITS = 20, 60  # a bit for each level of each coordinate fits in one integer


class Snap:
    """Rounds points onto a fine lattice over `points`, so that units cannot decide any tie."""

    def __init__(self, points: Array):
        self._origin = points.min(axis=0)
        self._step = (np.ptp(points, axis=0).max() or 1.0) / (RESOLUTION - 1)

    def __call__(self, points: Array) -> Array:
        # The limit keeps the squared distance to the remotest target finite.
        return np.asarray(np.clip(np.round((points - self._origin) / self._step), -1e100, 1e100))


def untied(nodes: Array) -> Array:
    """Move lattice nodes a little, since a tree's choice among equal distances may change."""
    return nodes + _scrambled(np.arange(nodes.size)).reshape(nodes.shape) / 2.0**66


def _scrambled(numbers: Indices) -> NDArray[np.uint64]:
    """A hash. Unlike a random generator's stream, it is the same in every version of NumPy."""
    bits = numbers.astype(np.uint64) + np.uint64(1)
    for _ in range(3):
        bits *= np.uint64(0x9E3779B97F4A7C15)
        bits ^= bits >> np.uint64(31)
    return bits


def arrange(nodes: Array) -> tuple[Indices, Indices]:
    """An order that keeps near nodes together, and a coarse-to-fine order of the nodes so sorted.

    The second is close to the max-min order of Guinness (2018). Each level halves the cells of the
    one before, and every cell with no node yet takes the one nearest to its centre.
    """
    count, dimension = nodes.shape
    finest = min(MOST_LEVELS, CODE_BITS // dimension)
    cells = (nodes // (RESOLUTION >> finest)).astype(np.int64)
    code = np.zeros(count, np.int64)
    for bit in range(finest):
        code |= ((cells >> bit) & 1) @ (1 << (dimension * bit + np.arange(dimension)))
    nearby = np.argsort(code, kind="stable")
    code, nodes = code[nearby], nodes[nearby]

    levels = np.full(count, finest + 1)
    for level in range(finest + 1):
        if (levels < level).all():
            break
        is_first = np.diff(code >> (dimension * (finest - level)), prepend=-1) > 0
        starts, cell, side = np.flatnonzero(is_first), is_first.cumsum() - 1, RESOLUTION >> level
        off_centre = np.where(levels < level, -1, np.sum((nodes % side - side / 2) ** 2, axis=1))
        best = np.flatnonzero(off_centre == np.minimum.reduceat(off_centre, starts)[cell])
        best = best[np.diff(cell[best], prepend=-1) > 0]
        levels[best] = np.minimum(levels[best], level)
    return nearby, np.lexsort((_scrambled(np.arange(count)), levels))


def nearest_earlier(points: Array, wanted: int) -> NDArray[np.intc]:
    """For each point, the nearest of those before it, nearest first, and −1 where they run out."""
    from scipy.spatial import KDTree

    found = np.full((len(points), wanted), -1, np.intc)
    stop = len(points)
    while stop > 1 and wanted:
        # Most of this tree precedes each point that asks it, so few must ask again for more.
        start = 2 * stop // 3 if stop > 8 * wanted else 0
        tree, asking, asked = KDTree(points[:stop]), np.arange(start, stop), wanted * 3 // 2 + 2
        while len(asking):
            asked, unanswered = min(asked, stop), []
            for rows in np.array_split(asking, 1 + len(asking) * asked // VALUES_PER_CHUNK):
                near = tree.query(points[rows], asked)[1]
                earlier = near < rows[:, None]
                place = earlier.cumsum(axis=1)
                row, column = np.nonzero(earlier & (place <= wanted))
                found[rows[row], place[row, column] - 1] = near[row, column]
                unanswered.append(rows[place[:, -1] < np.minimum(rows, wanted)])
            asking, asked = np.concatenate(unanswered), 2 * asked
        stop = start
    return found


def nearest_coarse(points: Array, wanted: int) -> NDArray[np.intc]:
    """For each point, the nearest on a grid that is about 8 times as coarse as its own, or −1."""
    from scipy.spatial import KDTree

    found, stop = np.full((len(points), wanted), -1, np.intc), len(points)
    while stop // COARSE_SHARE >= wanted > 0:
        tree, start = KDTree(points[: stop // COARSE_SHARE]), stop // 2
        found[start:stop], stop = tree.query(points[start:stop], range(1, wanted + 1))[1], start
    return found


def merged(lists: list[NDArray[Any]], wanted: int) -> NDArray[Any]:
    """The first so many different entries in each row of these, side by side, and then −1s."""
    if len(lists) == 1:
        return lists[0]
    first, second = lists
    for column in first.T:
        second = np.where(second == column[:, None], -1, second)
    both = np.hstack([first, second])
    for rows in slices(len(both), VALUES_PER_CHUNK // max(both.shape[1], 1)):
        both[rows] = np.take_along_axis(both[rows], np.argsort(both[rows] < 0, kind="stable"), 1)
    return both[:, :wanted]
