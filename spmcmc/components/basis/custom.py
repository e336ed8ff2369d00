"""The user's own basis functions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from spmcmc.components.basis.base import Basis, Block, frozen, require_few
from spmcmc.data.sites import Sites, as_sites
from spmcmc.data.tables import finite_column
from spmcmc.runtime.checks import Array, Sparse, finite_array, whole_number


@dataclass(frozen=True, repr=False)
class Custom(Basis):
    """Your own basis functions.

    Parameters
    ----------
    source
        The names of columns of the table, or a function from an n × d array of coordinates to an
        n × r matrix, dense or sparse. A fit that uses a function cannot be saved to a file.
    resolutions
        One for each function, never decreasing. By default they share one.
    centres
        One for each function, so that `BlockExponential` can correlate their effects.

    Examples
    --------
    >>> waves = sp.basis.Custom(lambda sites: np.cos(sites[:, :1] * [1, 2, 3]))
    >>> waves.evaluate([[0, 0], [1, 0]]).shape
    (2, 3)
    """

    source: Any
    resolutions: Any = None
    centres: Any = None

    def __post_init__(self) -> None:
        if not callable(self.source):
            names = self.source if pd.api.types.is_list_like(self.source) else [self.source]
            if len(names) == 0 or not all(isinstance(name, str) for name in names):
                raise TypeError("Custom needs a function of the sites, or names of columns.")
            object.__setattr__(self, "source", tuple(names))
        if self.resolutions is not None:
            given = np.ravel(self.resolutions).tolist()
            levels = [whole_number(level, "Each of resolutions", least=0) for level in given]
            if levels != sorted(levels):
                raise ValueError("resolutions must never decrease: put coarse functions first.")
            object.__setattr__(self, "resolutions", tuple(levels))
        if self.centres is not None:
            object.__setattr__(self, "centres", frozen(as_sites(self.centres, "centres")))

    def __repr__(self) -> str:
        return f"Custom({getattr(self.source, '__name__', None) or self.source!r})"

    def _columns(self) -> list[str]:
        return [] if callable(self.source) else list(self.source)

    def _laid(self, sites: Sites, residuals: Array | None) -> Self:
        size = self._values(sites[:2]).shape[1]
        require_few(size, self)
        levels = self.resolutions or (1,)
        levels = levels * size if len(levels) == 1 else levels
        for name, values in (("resolutions", levels), ("centres", self.centres or levels)):
            if len(values) != size:
                raise ValueError(f"{self!r} has {size} functions, but {len(values)} {name}.")
        return self._with(resolutions=levels)

    def _values(self, sites: Sites) -> Any:
        from scipy import sparse

        if not callable(self.source):
            if sites.table is None:
                raise TypeError(f"{self!r} is made of columns, so sites must be a DataFrame.")
            return np.column_stack([finite_column(sites.table, name) for name in self.source])
        values = self.source(sites.coordinates.copy())
        if sparse.issparse(values):
            values = sparse.csr_array(values, dtype=np.float64)
            finite_array(values.data, f"The matrix from {self!r}")
        else:
            values = finite_array(values, f"The matrix from {self!r}")
        if values.ndim != 2 or values.shape[0] != len(sites.coordinates) or not values.shape[1]:
            raise ValueError(
                f"{self!r} must give a matrix with a row for each site, but for "
                f"{len(sites.coordinates)} sites its shape was {values.shape}."
            )
        return values

    def _matrix(self, sites: Sites) -> Sparse:
        from scipy import sparse

        matrix = sparse.csr_array(self._values(sites))
        if matrix.shape[1] != len(self.resolutions):
            raise ValueError(f"{self!r} must give the same functions at every set of sites.")
        return matrix

    def _blocks(self) -> list[Block]:
        if self.resolutions is None:
            raise self._unplaced()
        levels = np.unique(self.resolutions, return_inverse=True)[1] + 1
        centres = None if self.centres is None else np.array(self.centres)
        return [
            Block(
                str(k),
                k,
                int(np.sum(levels == k)),
                None if centres is None else centres[levels == k],
            )
            for k in range(1, levels.max() + 1)
        ]
