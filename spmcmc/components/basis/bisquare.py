"""Bisquare functions at several resolutions."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from spmcmc._kernels.prediction.bisquares import bisquare_rows
from spmcmc.components.basis.base import (
    Basis,
    Block,
    cell_codes,
    frozen,
    require_dimension,
    require_few,
)
from spmcmc.data.sites import EARTH_RADIUS_KM, Sites, as_sites, east_north_up, on_globe
from spmcmc.runtime.checks import Array, Mask, Sparse, finite_array, flag, whole_number

WIDTH_IN_SPACINGS = 1.5
AUTOMATIC_FUNCTIONS = 900
SITES_PER_FUNCTION = 1.5
DENSE_SITES = 20_000
LEAST_COVER = 0.8


@dataclass(frozen=True, repr=False)
class Bisquare(Basis):
    """Bisquare functions. Each is zero beyond a width w of its centre, and at a distance d is::

        (1 − (d / w)²)²

    Parameters
    ----------
    resolutions
        How many grids of centres, each twice as fine as the last. By default, as many as keep the
        functions under 900, and under two for every three sites with a response. From 20,000
        sites, that default also drops finer functions that lie partly in gaps.
    coarsest
        The number of centres along the longer side of the data at the first resolution.
    centres, widths
        Your own, in place of those grids. Each run of one width is a resolution.
    lonlat
        Whether sites and centres are degrees, and widths kilometres. A model sets it.

    Examples
    --------
    >>> sp.basis.Bisquare(centres=[[0, 0]], widths=[2]).evaluate([[0, 0], [1, 0], [2, 0]]).toarray()
    array([[1.    ],
           [0.5625],
           [0.    ]])
    """

    resolutions: int | None = None
    _: KW_ONLY
    coarsest: int = 4
    centres: Any = None
    widths: Any = None
    lonlat: bool = False

    def __post_init__(self) -> None:
        if self.resolutions is not None:
            self._check("resolutions", whole_number)
        self._check("coarsest", whole_number)
        self._check("lonlat", flag)
        if (self.centres is None) != (self.widths is None):
            raise ValueError("Give Bisquare both centres and widths, or neither.")
        if self.centres is not None:
            centres, widths = as_sites(self.centres, "centres"), finite_array(self.widths, "widths")
            if widths.shape not in ((), (len(centres),)) or widths.min() <= 0:
                raise ValueError("widths must be one positive number, or one for each centre.")
            object.__setattr__(self, "centres", frozen(centres))
            object.__setattr__(self, "widths", frozen(np.broadcast_to(widths, len(centres))))
            require_few(len(centres), self)

    def __repr__(self) -> str:
        if self.centres is None:
            return f"Bisquare({self.resolutions or ''})"
        return f"<Bisquare: {' + '.join(str(len(run)) for run in self._runs())} functions>"

    def _laid(self, sites: Sites, residuals: Array | None) -> Self:
        lonlat = self.lonlat or sites.lonlat
        if self.centres is not None:
            require_dimension(sites, [len(self.centres[0])], self)
            return self._with(lonlat=lonlat)
        require_dimension(sites, [2] if lonlat else [1, 2], self)
        region = (_Globe if lonlat else _Box)(sites.coordinates)
        seen = sites.coordinates if residuals is None else sites.coordinates[np.isfinite(residuals)]
        if self.resolutions is None:  # more rows at a site show no finer detail
            seen = seen[~pd.DataFrame(seen).duplicated().to_numpy()]
        allowed = min(AUTOMATIC_FUNCTIONS, len(seen) / SITES_PER_FUNCTION)
        is_dense = self.resolutions is None and len(seen) >= DENSE_SITES
        centres: list[Array] = []
        widths: list[float] = []
        while len(centres) != self.resolutions:
            spacing = region.extent / self.coarsest / 2 ** len(centres)
            count = len(widths) + region.count(spacing)
            if centres and self.resolutions is None and count > (2 if is_dense else 1) * allowed:
                break
            require_few(count, self)
            grid, width = region.centres(spacing), WIDTH_IN_SPACINGS * spacing
            if centres and is_dense:
                grid = grid[Bisquare(centres=grid, widths=width, lonlat=lonlat)._well_covered(seen)]
                if len(widths) + len(grid) > allowed:
                    break
            centres.append(grid)
            widths += [width] * len(grid)
        placed = {"centres": np.vstack(centres), "widths": widths, "lonlat": lonlat}
        return self._with(resolutions=len(centres), **placed)

    def _well_covered(self, coordinates: Array) -> Mask:
        """Dense data hold detail that the basis cannot follow, and that is not independent noise.

        A function that touches data only at its edge would chase it, and swing wildly in the gap.
        """
        coordinates = coordinates[:: math.ceil(len(coordinates) / 200_000)]
        points = self._points(coordinates)
        cells = np.floor((points - points.min(axis=0)) / (self.widths[0] / 6) + 1e-6)
        # The sites in a small cell share one vote, so that it is area that counts, not density.
        cell = cell_codes(cells)
        shares = 1 / np.bincount(cell)[cell]
        cover = shares @ self._matrix(Sites(coordinates)).power(2)
        return np.asarray(cover >= LEAST_COVER * np.quantile(cover[cover > 0], 0.9))

    def _points(self, coordinates: Any) -> Array:
        return on_globe(np.asarray(coordinates)) if self.lonlat else np.asarray(coordinates)

    def _runs(self) -> list[Any]:
        if self.centres is None:
            raise self._unplaced()
        return np.split(np.arange(len(self.widths)), np.flatnonzero(np.diff(self.widths)) + 1)

    def _matrix(self, sites: Sites) -> Sparse:
        from scipy import sparse

        if self.centres is None:
            raise self._unplaced()
        points, centres = (
            np.ascontiguousarray(np.pad(own, [(0, 0), (0, 3 - own.shape[1])]), float)
            for own in map(self._points, (sites.coordinates, self.centres))
        )
        values, columns, starts = bisquare_rows(points, centres, np.array(self.widths, float))
        starts = starts.astype(columns.dtype if starts[-1] < 2**31 else np.intp)
        return sparse.csr_array((values, columns, starts), (len(points), len(centres)))

    def _blocks(self) -> list[Block]:
        runs, points = self._runs(), self._points(self.centres)
        return [Block(str(k), k, len(run), points[run]) for k, run in enumerate(runs, 1)]


class _Box:
    """Grids over the smallest rectangle that holds the sites."""

    def __init__(self, points: Array):
        self._middle = (points.min(axis=0) + points.max(axis=0)) / 2
        self._sides = np.ptp(points, axis=0)
        self.extent = float(self._sides.max())
        if self.extent == 0:
            raise ValueError("A basis cannot be laid over a single site.")

    def _shape(self, spacing: float) -> list[int]:
        # The margin keeps rounding in the coordinates from adding a row.
        return [max(math.ceil(side / spacing - 0.01), 1) for side in self._sides]

    def count(self, spacing: float) -> int:
        return math.prod(self._shape(spacing))

    def centres(self, spacing: float) -> Array:
        axes = [spacing * (np.arange(count) - (count - 1) / 2) for count in self._shape(spacing)]
        return self._middle + np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])


class _Globe:
    """Grids on a map about the middle of a region, or spirals where the sites span the globe."""

    def __init__(self, degrees: Array):
        points = on_globe(degrees)
        self._axes = east_north_up(points.mean(axis=0))
        east, north, up = self._axes @ points.T / EARTH_RADIUS_KM
        self._box = None
        self.extent = 2 * math.pi * EARTH_RADIUS_KM / 1.5
        if up.min() > 0.3:  # the azimuthal equidistant projection
            stretch = EARTH_RADIUS_KM / np.sinc(np.arctan2(np.hypot(east, north), up) / np.pi)
            self._box = _Box(np.column_stack([east * stretch, north * stretch]))
            self.extent = self._box.extent

    def count(self, spacing: float) -> int:
        if self._box:
            return self._box.count(spacing)
        return max(round(4 * math.pi * (EARTH_RADIUS_KM / spacing) ** 2), 1)

    def centres(self, spacing: float) -> Array:
        if self._box:
            flat = self._box.centres(spacing) / EARTH_RADIUS_KM
            angle = np.hypot(*flat.T)
            local = np.column_stack([flat * np.sinc(angle / np.pi)[:, None], np.cos(angle)])
        else:  # Fibonacci's spiral
            steps = np.arange(self.count(spacing)) + 0.5
            up, turn = 1 - 2 * steps / len(steps), np.pi * (1 + math.sqrt(5)) * steps
            ring = np.sqrt(1 - up**2)
            local = np.column_stack([ring * np.cos(turn), ring * np.sin(turn), up])
        x, y, z = (local @ self._axes).T
        return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))
