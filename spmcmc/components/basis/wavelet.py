"""W-wavelets (Kwong and Tang 1994) on a line or a rectangle."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from spmcmc.components.basis.base import Basis, Block, frozen, require_dimension, require_few
from spmcmc.data.sites import Sites, grid_positions
from spmcmc.runtime.checks import Array, Sparse, finite_array, whole_number

SYNTHESIS = np.array([[1, 3, 3, 1], [1, 3, -3, -1]]) / 16  # smooth, then detail
ANALYSIS = np.array([[-1, 3, 3, -1], [-1, 3, -3, 1]])
SCATTERED_NODES = 256
MOST_NODES = 4096
_NAMES = {(1,): "", (1, 0): "x", (0, 1): "y", (1, 1): "xy"}


@dataclass(frozen=True, repr=False)
class WWavelet(Basis):
    """W-wavelets: smooth functions at the first resolution, and then wavelets.

    Each has unit norm on a grid. That is the grid of the table's sites, padded to halve evenly, or
    else one laid over them. Between its nodes the functions are interpolated, and beyond its edges
    they stay level.

    Parameters
    ----------
    resolutions
        1 gives the smooth functions alone, and each further one doubles them along each axis.
    coarsest
        The number of smooth functions along the longer side, or a pair with one for each axis.
    keep
        How many wavelets to keep, of those with the largest coefficients in the data. None is all.
    grid, chosen
        Each axis's (first node, spacing, nodes), and the functions kept. A model sets them.

    Examples
    --------
    >>> sp.basis.WWavelet(3, coarsest=8).evaluate(np.arange(256)).shape
    (256, 32)
    """

    resolutions: int = 2
    _: KW_ONLY
    coarsest: Any = 8
    keep: int | None = None
    grid: Any = None
    chosen: Any = None

    def __post_init__(self) -> None:
        self._check("resolutions", whole_number)
        if self.keep is not None:
            self._check("keep", whole_number, least=0)
        counts = [whole_number(count, "coarsest") for count in np.ravel(self.coarsest).tolist()]
        object.__setattr__(self, "coarsest", tuple(counts) if np.ndim(self.coarsest) else counts[0])
        require_few(math.prod(counts) * 2.0 ** min(self.resolutions - 1, 50), self)
        if self.grid is not None:
            grid = finite_array(self.grid, "grid")
            halvings = np.log2(np.maximum(grid[:, 2], 1) / counts)
            if (
                (halvings % 1).any()
                or halvings.min() < self.resolutions - 1
                or grid[:, 2].max() > 4e4
            ):
                raise ValueError("Each axis of grid needs coarsest times a power of two nodes.")
            object.__setattr__(self, "grid", frozen(grid))
        if self.chosen is not None:
            object.__setattr__(self, "chosen", frozen(self.chosen))

    def __repr__(self) -> str:
        keep = "" if self.keep is None else f", keep={self.keep}"
        return f"WWavelet({self.resolutions}, coarsest={self.coarsest}{keep})"

    def _laid(self, sites: Sites, residuals: Array | None) -> Self:
        require_dimension(sites, [1, 2] if self.grid is None else [len(self.grid)], self)
        laid = self if self.grid is not None else self._over(sites.coordinates)
        if laid.keep is None or laid.chosen is not None:
            return laid
        if residuals is None:
            raise ValueError(f"{self!r} chooses its wavelets from a response: use model.basis.")
        return laid._with(chosen=laid._largest(sites.coordinates, residuals))

    def _over(self, coordinates: Array) -> Self:
        sides = np.ptp(coordinates, axis=0)
        if sides.min() == 0:
            raise ValueError(f"{self!r} needs sites that vary in every coordinate.")
        counts = np.ravel(self.coarsest).tolist()
        if np.ndim(self.coarsest) == 0:
            counts = [max(round(self.coarsest * side / sides.max()), 1) for side in sides]
        if len(counts) != len(sides):
            raise ValueError(f"coarsest must be one number, or {len(sides)}: one for each axis.")
        require_few(math.prod(counts) * 2.0 ** (len(sides) * (self.resolutions - 1)), self)
        grid = []
        for values, side, count in zip(coordinates.T, sides, counts, strict=True):
            regular = grid_positions(values)
            fewest = count * 2 ** (self.resolutions - 1)
            used = regular[1] if regular and fewest <= regular[1] <= MOST_NODES else None
            nodes = count * 2 ** math.ceil(
                math.log2((used or max(SCATTERED_NODES, fewest)) / count)
            )
            spacing = side / ((used or nodes) - 1)
            grid.append((values.min() - spacing * ((nodes - (used or nodes)) // 2), spacing, nodes))
        return self._with(coarsest=counts, grid=grid)

    def _families(self) -> list[tuple[int, list[int], tuple[int, ...]]]:
        """Each family's resolution, its count along each axis, and which axes have the detail."""
        if self.grid is None:
            raise self._unplaced()
        kinds = [kind for kind in _NAMES if len(kind) == len(self.grid)]
        finer = itertools.product(range(2, self.resolutions + 1), kinds)
        return [(1, list(self.coarsest), (0,) * len(self.grid))] + [
            (level, [count * 2 ** (level - 2) for count in self.coarsest], kind)
            for level, kind in finer
        ]

    def _factors(self, counts: list[int], kind: tuple[int, ...], dual: bool = False) -> list[Array]:
        axes = zip(self.grid, counts, kind, strict=True)
        return [_functions(int(nodes), count, detail, dual) for (*_, nodes), count, detail in axes]

    def _positions(self, coordinates: Array) -> list[Array]:
        axes = zip(coordinates.T, self.grid, strict=True)
        return [np.clip((x - first) / spacing, 0, nodes - 1) for x, (first, spacing, nodes) in axes]

    def _matrix(self, sites: Sites) -> Sparse:
        from scipy import sparse

        n, rows = len(sites.coordinates), np.arange(len(sites.coordinates))
        interpolators = []
        for at, (*_, nodes) in zip(self._positions(sites.coordinates), self.grid, strict=True):
            below = np.minimum(at.astype(np.intp), max(int(nodes) - 2, 0))
            cells = np.tile(rows, 2), np.append(below, np.minimum(below + 1, int(nodes) - 1))
            weights = np.append(1 - (at - below), at - below)
            interpolators.append(sparse.csr_array((weights, cells), shape=(n, int(nodes))))
        parts = []
        for _, counts, kind in self._families():
            factors = zip(interpolators, self._factors(counts, kind), strict=True)
            first, *second = [one @ sparse.csr_array(factor) for one, factor in factors]
            if second:  # every product of a function of x with one of y
                i, j = np.divmod(np.arange(math.prod(counts)), counts[1])
                first = first[:, i].multiply(second[0][:, j])
            parts.append(first)
        matrix = sparse.hstack(parts, format="csr")
        return matrix if self.chosen is None else matrix[:, list(self.chosen)]

    def _blocks(self) -> list[Block]:
        blocks, start = [], 0
        for level, counts, kind in self._families():
            axes = [
                first + spacing * nodes * (np.arange(count) + 0.5) / count
                for (first, spacing, nodes), count in zip(self.grid, counts, strict=True)
            ]
            centres = np.array(list(itertools.product(*axes)))
            own = start + np.arange(len(centres))
            start += len(centres)
            centres = centres if self.chosen is None else centres[np.isin(own, self.chosen)]
            if len(centres):
                blocks.append(Block(f"{level}{_NAMES.get(kind, '')}", level, len(centres), centres))
        return blocks

    def _largest(self, coordinates: Array, residuals: Array) -> list[int]:
        """From the wavelet transform of the residuals, with gaps filled from their nearest edge."""
        from scipy.ndimage import distance_transform_edt

        seen, shape = np.isfinite(residuals), [int(nodes) for *_, nodes in self.grid]
        nearest = [at.round().astype(np.intp) for at in self._positions(coordinates[seen])]
        cells, size = np.ravel_multi_index(nearest, shape), math.prod(shape)
        counts = np.bincount(cells, minlength=size).reshape(shape)
        field = np.bincount(cells, residuals[seen], size).reshape(shape) / np.maximum(counts, 1)
        field = field[tuple(distance_transform_edt(counts == 0, None, False, True))]
        sizes = []
        for _, family_counts, kind in self._families():
            first, *second = self._factors(family_counts, kind, dual=True)
            sizes.append(np.abs(first.T @ field @ second[0] if second else first.T @ field).ravel())
        smooth, finer = len(sizes[0]), np.concatenate([[], *sizes[1:]])
        if (self.keep or 0) > len(finer):
            raise ValueError(f"keep is {self.keep}, but there are only {len(finer)} wavelets.")
        largest = np.argsort(-finer, kind="stable")[: self.keep]
        return [*range(smooth), *sorted((smooth + largest).tolist())]


@functools.lru_cache(maxsize=64)
def _functions(nodes: int, count: int, detail: int, dual: bool) -> Array:
    """Columns of the synthesis map with unit norm, or those that find their coefficients."""

    def refined(weights: Array) -> Array:
        values = np.eye(count)
        while len(values) < nodes:
            finer = np.zeros((2 * len(values), count))
            for shift, weight in enumerate(weights[detail if len(values) == count else 0], -1):
                samples = np.clip(2 * np.arange(len(values)) + shift, 0, len(finer) - 1)
                np.add.at(finer, samples, weight * values)
            values = finer
        return values

    norms = np.linalg.norm(refined(SYNTHESIS), axis=0)
    return refined(ANALYSIS) * norms if dual else refined(SYNTHESIS) / norms
