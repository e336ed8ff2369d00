from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]

def correlation_root(packed: _Array, n: int) -> tuple[_Array, float]: ...
def invert_lower(factor: _Array) -> None: ...
def multiply_rows(lower: _Array, rows: _Array) -> None: ...
