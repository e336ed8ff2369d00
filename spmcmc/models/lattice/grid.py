"""Where the lattice lies, and where sites lie on it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmcmc._kernels.lattice.field import SITES_PER_BLOCK, Lattice
from spmcmc._kernels.lattice.sites import FixedSites, FullSites, TiedSites, aligned_zeros
from spmcmc.runtime.checks import Array, Indices, Mask, is_number, whole_number

SMALLEST_TENT = 4
MOST_NODES_PER_SITE = 2
_TIE_BREAK = 1e-7  # of a spacing, so that rounding never decides a tie


@dataclass(frozen=True)
class Grid:
    """`shape` nodes span the region, and one more ring gives every site its nine.

    Pairs are (vertical, horizontal). `corner` is the first node of the ring.
    """

    shape: tuple[int, int]
    corner: Array
    spacing: Array

    @classmethod
    def covering(cls, low: Array, high: Array, shape: tuple[int, int]) -> Grid:
        extent, steps = high - low, np.array(shape) - 1
        spacing = extent / np.maximum(steps, 1)
        # With one row, or sites along a line, there is no second spacing to go by.
        is_flat = (steps == 0) | (extent <= 1e-9 * extent.max())
        spacing = np.where(is_flat, spacing.max(), spacing)
        return cls(shape, (low + high) / 2 - (steps / 2 + 1) * spacing, spacing)

    @property
    def padded(self) -> tuple[int, int]:
        return self.shape[0] + 2, self.shape[1] + 2

    @property
    def size(self) -> int:
        """The length of a field."""
        return (self.shape[0] + 6) * (self.shape[1] + 6)

    def positions(self, plane: Array) -> Array:
        return np.asarray((plane - self.corner) / self.spacing)

    def beyond(self, plane: Array) -> Mask:
        positions = self.positions(plane)
        return np.asarray(((positions < 0) | (positions > np.add(self.shape, 1))).any(axis=1))

    def nearest(self, positions: Array) -> Indices:
        """The row and column of the nearest node that has all eight neighbours."""
        return np.asarray(np.clip(np.floor(positions + 0.5 + _TIE_BREAK), 1, self.shape), np.intp)

    def places(self, nearest: Indices) -> NDArray[np.intc]:
        """Where those nodes are in a field."""
        return ((nearest[:, 0] + 2) * (self.shape[1] + 6) + nearest[:, 1] + 2).astype(np.intc)


class GridLayout:
    """Some points on a grid. `sites()` gives a kernel with work arrays for one thread."""

    def __init__(self, grid: Grid, plane: Array, is_full: bool):
        self.grid, self.plane, self.is_full = grid, plane, is_full
        self._nodes = grid.places(grid.nearest(grid.positions(plane)))

    def sites(self, with_tents: bool = False) -> TiedSites:
        tents = self._tents if with_tents and not self.is_full else np.empty((0, 3), np.intc)
        height, width = self.grid.spacing
        lattice = Lattice(*self.grid.padded, height, width, tents)
        if self.is_full:
            positions = np.ascontiguousarray(self.grid.positions(self.plane))
            return FullSites(lattice, self._nodes, positions)
        return FixedSites(lattice, self._nodes, self._distances)

    @cached_property
    def _distances(self) -> Array:
        positions = self.grid.positions(self.plane)
        offsets = np.zeros((-(-len(positions) // SITES_PER_BLOCK), SITES_PER_BLOCK, 2))
        offsets.reshape(-1, 2)[: len(positions)] = positions - self.grid.nearest(positions)
        distances = aligned_zeros(len(offsets), 9 * SITES_PER_BLOCK).reshape(len(offsets), 9, -1)
        for j, node in enumerate(np.ndindex(3, 3)):
            apart = (offsets + 1 - node) * self.grid.spacing
            distances[:, j] = np.hypot(apart[..., 0], apart[..., 1])
        return distances

    @cached_property
    def _tents(self) -> NDArray[np.intc]:
        """Overlapping squares of every size on which no site depends, the largest first."""
        rows, columns = self.grid.padded
        occupied = np.zeros((rows + 1, columns + 1), np.intc)
        occupied[*(self.grid.nearest(self.grid.positions(self.plane)).T + 1)] = 1
        below = occupied.cumsum(axis=0, dtype=np.intc).cumsum(axis=1, dtype=np.intc)
        tents, radius = [np.empty((0, 3))], SMALLEST_TENT
        while radius < max(rows, columns):
            k, j = np.mgrid[radius // 2 : rows : radius, radius // 2 : columns : radius]
            low, high = np.maximum(k - radius, 0), np.minimum(k + radius + 1, rows)
            left, right = np.maximum(j - radius, 0), np.minimum(j + radius + 1, columns)
            empty = below[high, right] + below[low, left] == below[low, right] + below[high, left]
            tents.insert(0, np.column_stack([k[empty], j[empty], np.full(empty.sum(), radius)]))
            radius *= 2
        return np.ascontiguousarray(np.vstack(tents), np.intc)


def checked_shape(shape: Any, name: str = "shape") -> tuple[int, int]:
    pair = (shape, shape) if is_number(shape) else shape
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
        raise TypeError(f"{name} must be (rows, columns), such as (30, 30), not {shape!r}.")
    rows, columns = (whole_number(count, f"Each number in {name}") for count in pair)
    if rows * columns < 2:
        raise ValueError(f"{name} must have at least two nodes, such as (30, 30).")
    return rows, columns


def _shape_with(nodes: float, extent: Array) -> tuple[int, int]:
    """About this many nodes, as far apart one way as the other."""
    spacing = max(math.sqrt(extent[0]) * math.sqrt(extent[1] / nodes), extent.max() / nodes)
    rows, columns = (max(int(length / spacing + 0.5 + _TIE_BREAK), 1) for length in extent)
    return rows, columns


def automatic_shape(plane: Array, low: Array, high: Array, sites: int) -> tuple[int, int]:
    """One node for each site where there are sites, judged on cells that would hold nine."""
    coarse = np.array(_shape_with(max(sites / 9, 1), high - low))
    cells = np.minimum(
        (plane - low) / np.where(high > low, high - low, 1) * coarse + _TIE_BREAK, coarse - 1
    )
    share = len(np.unique(cells.astype(np.intp) @ (coarse[1], 1))) / coarse.prod()
    return _shape_with(sites * min(1 / share, MOST_NODES_PER_SITE), high - low)
