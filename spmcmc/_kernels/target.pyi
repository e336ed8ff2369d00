from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]

class Target:
    dimension: int
    width: int
    evaluations: int
    def locate(self, values: _Array) -> _Array: ...
    def log_density(self, u: _Array) -> float: ...
