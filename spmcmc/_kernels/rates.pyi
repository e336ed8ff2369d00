from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]

def sweep_rate(
    precision: _Array, directions: _Array, sizes: NDArray[np.intp], kept: NDArray[np.intp]
) -> float: ...

class OneProcess:
    def __init__(self, loadings: _Array) -> None: ...
    def information(self, correlation: _Array, ratios: _Array, out: _Array) -> None: ...
    def independent_sites(self, correlation: _Array) -> tuple[float, float]: ...
