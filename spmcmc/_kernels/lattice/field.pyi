import numpy as np
from numpy.typing import NDArray

from spmcmc.runtime.checks import Array

SITES_PER_BLOCK: int

class Lattice:
    rows: int
    columns: int
    stride: int
    size: int
    height: float
    width: float
    def __init__(
        self, rows: int, columns: int, height: float, width: float, tents: NDArray[np.intc]
    ) -> None: ...
    def log_det(self, theta: Array) -> float: ...
    def times(self, theta: Array, z: Array) -> Array: ...
