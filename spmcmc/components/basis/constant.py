"""The function that is one everywhere."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from spmcmc.components.basis.base import Basis, Block
from spmcmc.data.sites import Sites
from spmcmc.runtime.checks import Array, Sparse


@dataclass(frozen=True)
class Constant(Basis):
    """One function that is 1 everywhere, for offsets that bisquares follow only with ripples.

    Examples
    --------
    >>> sp.basis.Constant().evaluate([[0, 0], [5, 5]]).toarray()
    array([[1.],
           [1.]])
    """

    def _laid(self, sites: Sites, residuals: Array | None) -> Self:
        return self

    def _matrix(self, sites: Sites) -> Sparse:
        from scipy import sparse

        return sparse.csr_array(np.ones((len(sites.coordinates), 1)))

    def _blocks(self) -> list[Block]:
        return [Block("1", 1, 1, None)]
