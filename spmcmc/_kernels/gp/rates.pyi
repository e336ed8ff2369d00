import numpy as np
from numpy.typing import NDArray

from spmcmc.runtime.checks import Array

from ..core.correlation import Curve

def sweep_rate(
    precision: Array, directions: Array, sizes: NDArray[np.intp], kept: NDArray[np.intp]
) -> float: ...

class OneProcess:
    def __init__(self, loadings: Array, distances: Array) -> None: ...
    def evaluate(
        self, curve: Curve, range_: float, ratios: Array, out: Array
    ) -> tuple[float, float]: ...
