from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmcmc._kernels.lattice import Lattice
from spmcmc._kernels.variates import Variates
from spmcmc.inputs.checks import Array

def aligned_zeros(rows: int, columns: int) -> Array: ...

class Sites:
    diagonal: Any
    def project(self, theta: Array, fields: Array) -> tuple[Array, Array]: ...
    def given(self, theta: Array, y: Array) -> None: ...
    def relax(
        self, z: Array, sweeps: int, heed: bool = True, variates: Variates | None = None
    ) -> None: ...

class FixedSites(Sites):
    def __init__(self, lattice: Lattice, nodes: NDArray[np.intc], distances: Array) -> None: ...

class FullSites(Sites):
    def __init__(self, lattice: Lattice, nodes: NDArray[np.intc], positions: Array) -> None: ...
