from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]

class StudentMixture:
    size: int
    dimension: int
    def __init__(self, weights: _Array, means: _Array, factors: _Array) -> None: ...
    def densities(self, points: _Array) -> _Array: ...

def fit_normal_mixture(
    points: _Array,
    counts: _Array,
    starts: _Array,
    overall: _Array,
    shrinkage: float,
    iterations: int,
) -> tuple[_Array, _Array, _Array]: ...
