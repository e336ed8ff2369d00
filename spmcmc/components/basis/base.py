"""What every basis does, and sums of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from spmcmc.components.correlation import Correlation, as_correlation
from spmcmc.data.sites import Sites, as_sites, distinct_sites, on_globe
from spmcmc.runtime.blas import SerialMethods
from spmcmc.runtime.checks import (
    Array,
    Indices,
    Specification,
    covariance_matrix,
    number,
    positive,
    seed_sequence,
    suggests_keywords,
)
from spmcmc.runtime.memory import require_memory

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.sparse import csr_array

MOST_FUNCTIONS = 10_000


@dataclass(frozen=True)
class Block:
    """A run of like functions. `centres` are points between which distance is Euclidean."""

    name: str
    resolution: int
    size: int
    centres: Array | None


class Basis(Specification, SerialMethods):
    """What every basis does. Bases join with ``+``, and ``len(basis)`` counts the functions.

    `sites` is an array or table of coordinates. A basis that has not been laid over a model's data,
    as `model.basis` has, lays itself over the sites it is given.

    Examples
    --------
    >>> basis = sp.basis.Constant() + sp.basis.WWavelet(2, coarsest=4)
    >>> basis.evaluate(np.arange(64)).shape
    (64, 9)
    """

    def __add__(self, other: Basis) -> Sum:
        if not isinstance(other, Basis):
            return NotImplemented
        return Sum((*self._parts(), *other._parts()))

    def __len__(self) -> int:
        return sum(block.size for block in self._blocks())

    def __bool__(self) -> bool:
        return True

    @property
    def levels(self) -> Indices:
        """The resolution of each function, counting from 1."""
        blocks = self._blocks()
        return np.repeat([block.resolution for block in blocks], [block.size for block in blocks])

    def evaluate(self, sites: Any) -> csr_array:
        """The sparse matrix S, with a row for each site and a column for each function."""
        where = _as_sites(sites)
        return self._laid(where, None)._matrix(where)

    @suggests_keywords
    def calibrate(self, sites: Any, cov: Correlation, *, variance: float | None = None) -> Array:
        """The K for which S K Sᵀ is closest to `cov` at these sites, in the Frobenius norm.

        With `variance`, K is then scaled so that Sη has that variance on average.
        """
        cov, matrix, points = as_correlation(cov), self.evaluate(sites), as_sites(sites)
        if any(getattr(part, "lonlat", False) for part in self._parts()):
            points = on_globe(points)
        gram = (matrix.T @ matrix).toarray()
        if np.linalg.matrix_rank(gram, hermitian=True) < len(gram):
            raise ValueError(
                "The basis functions are not independent at these sites, so no one K is closest. "
                "Give sites that cover the whole region, or use fewer functions."
            )
        target, step = np.zeros_like(gram), max(4_000_000 // len(points), 1)
        for start in range(0, len(points), step):
            rows = slice(start, start + step)
            target += matrix[rows].T @ (matrix.T @ cov.matrix(points, points[rows])).T
        result = np.linalg.solve(gram, np.linalg.solve(gram, target).T)
        if variance is not None:
            result *= positive(variance, "variance") * len(points) / np.vdot(result, gram)
        return np.asarray(result + result.T) / 2

    @suggests_keywords
    def simulate(
        self,
        sites: Any,
        K: Any,
        *,
        fine_variance: float = 0.0,
        noise_variance: float = 0.0,
        seed: Any = None,
    ) -> pd.DataFrame:
        """One data set from the model of `SRE`, with no trend and with η ~ N(0, K).

        In the table, `smooth` is Sη, `process` adds ξ, and `observed` adds the noise ε too.
        """
        matrix, rng = self.evaluate(sites), np.random.default_rng(seed_sequence(seed))
        count, size = matrix.shape
        smooth = matrix @ (
            np.linalg.cholesky(covariance_matrix(K, "K", size)) @ rng.normal(size=size)
        )
        coordinates = _as_sites(sites).coordinates
        site = distinct_sites(coordinates)[1] if coordinates.size else np.arange(count)
        fine = number(fine_variance, "fine_variance", 0) ** 0.5 * rng.normal(size=count)
        noise = number(noise_variance, "noise_variance", 0) ** 0.5 * rng.normal(size=count)
        process = smooth + fine[site]
        columns = {"smooth": smooth, "process": process, "observed": process + noise}
        return pd.DataFrame(
            columns, sites.index if isinstance(sites, pd.DataFrame | pd.Series) else None
        )

    @suggests_keywords
    def plot(self, sites: Any, *, figure: Figure | None = None) -> Figure:
        """Plot each resolution's functions at these sites."""
        from spmcmc.plots.basis import draw_basis
        from spmcmc.plots.style import drawn

        where = _as_sites(sites)
        if not 1 <= where.coordinates.shape[1] <= 2:
            raise ValueError("To plot a basis, sites must be one or two columns of coordinates.")
        placed = self._laid(where, None)
        return drawn(figure, draw_basis, where.coordinates, placed._matrix(where), placed.levels)

    def _parts(self) -> tuple[Basis, ...]:
        return (self,)

    def _columns(self) -> list[str]:
        """The columns of the table that it is made of."""
        return []

    def _with(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _laid(self, sites: Sites, residuals: Array | None) -> Self:
        """With every function placed. `residuals` is NaN at the sites that have no response."""
        raise NotImplementedError

    def _matrix(self, sites: Sites) -> csr_array:
        raise NotImplementedError

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def _unplaced(self) -> ValueError:
        return ValueError(f"{self!r} has no functions until it is laid over data: use model.basis.")


@dataclass(frozen=True, repr=False)
class Sum(Basis):
    """The functions of each part in turn. Resolutions are numbered on through the parts."""

    parts: Sequence[Basis]

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts", tuple(as_basis(part) for part in self.parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    def _parts(self) -> tuple[Basis, ...]:
        return tuple(self.parts)

    def _columns(self) -> list[str]:
        return [name for part in self.parts for name in part._columns()]

    def _laid(self, sites: Sites, residuals: Array | None) -> Self:
        return self._with(parts=[part._laid(sites, residuals) for part in self.parts])

    def _matrix(self, sites: Sites) -> csr_array:
        from scipy import sparse

        return sparse.hstack([part._matrix(sites) for part in self.parts], format="csr")

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = []
        for part in self.parts:
            earlier = blocks[-1].resolution if blocks else 0
            for block in part._blocks():
                level = earlier + block.resolution
                name = f"{level}{block.name.lstrip('0123456789')}"
                blocks.append(Block(name, level, block.size, block.centres))
        return blocks


@dataclass(frozen=True)
class Empty(Basis):
    """No functions: what a model has when K is fixed at zero."""

    def _laid(self, sites: Sites, residuals: Array | None) -> Self:
        return self

    def _matrix(self, sites: Sites) -> csr_array:
        from scipy import sparse

        return sparse.csr_array((len(sites.coordinates), 0))

    def _blocks(self) -> list[Block]:
        return []


# A basis is a public class, so the models reach its inside through these.


def laid(basis: Basis, sites: Sites, residuals: Array | None) -> Basis:
    return basis._laid(sites, residuals)


def matrix_of(basis: Basis, sites: Sites) -> csr_array:
    return basis._matrix(sites)


def blocks_of(basis: Basis) -> list[Block]:
    return basis._blocks()


def parts_of(basis: Basis) -> tuple[Basis, ...]:
    return basis._parts()


def columns_of(basis: Basis) -> list[str]:
    return basis._columns()


def as_basis(basis: Any) -> Basis:
    if not isinstance(basis, Basis):
        raise TypeError(f"basis must be one such as sp.basis.Bisquare(), not {basis!r}.")
    return basis


def require_few(count: float, basis: Basis) -> None:
    if count > MOST_FUNCTIONS:
        raise ValueError(
            f"{basis!r} would have {count:,.0f} functions, and the limit is {MOST_FUNCTIONS:,}, "
            "since a sweep's time grows as the cube of their number. Use fewer resolutions."
        )
    require_memory(8.0 * count**2, f"A basis of {count:,.0f} functions", "Use fewer resolutions.")


def cell_codes(cells: Array) -> Indices:
    """Number the occupied cells of a grid, from each point's cell along each axis.

    One number for each cell sorts far sooner than rows do.
    """
    return np.unique(cells @ 1e5 ** np.arange(cells.shape[1]), return_inverse=True)[1]


def frozen(values: Any) -> Any:
    """An array as nested tuples, which compare, hash and save."""
    values = np.asarray(values).tolist()
    return tuple(map(frozen, values)) if isinstance(values, list) else values


def _as_sites(sites: Any) -> Sites:
    if not isinstance(sites, pd.DataFrame):
        return Sites(as_sites(sites))
    # A wider table can only be meant for a basis made of its columns.
    return Sites(
        as_sites(sites) if sites.shape[1] <= 2 else np.empty((len(sites), 0)), False, sites
    )


def require_dimension(sites: Sites, dimensions: Sequence[int], basis: Basis) -> None:
    if sites.coordinates.shape[1] not in dimensions:
        wanted = " or ".join(map(str, dimensions))
        raise ValueError(f"{basis!r} needs sites with just {wanted} column(s) of coordinates.")
