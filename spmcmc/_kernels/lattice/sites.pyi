from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmcmc.runtime.checks import Array

from ..core.variates import Variates
from .field import Lattice

def aligned_zeros(rows: int, columns: int) -> Array: ...

class TiedSites:
    diagonal: Any
    def project(self, theta: Array, fields: Array) -> tuple[Array, Array]: ...
    def given(self, theta: Array, y: Array) -> None: ...
    def relax(
        self, z: Array, sweeps: int, heed: bool = True, variates: Variates | None = None
    ) -> None: ...

class FixedSites(TiedSites):
    def __init__(self, lattice: Lattice, nodes: NDArray[np.intc], distances: Array) -> None: ...

class FullSites(TiedSites):
    def __init__(self, lattice: Lattice, nodes: NDArray[np.intc], positions: Array) -> None: ...
