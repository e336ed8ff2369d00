import numpy as np
from numpy.typing import NDArray

from spmcmc.runtime.checks import Array, Indices

from ..gp.neighbors import Regressions
from .field import Field

def padded(columns: int) -> int: ...
def parents_first(members: NDArray[np.intc]) -> Indices: ...

class Pattern:
    count: int
    size: int
    def __init__(self, members: NDArray[np.intc]) -> None: ...

class NeighborField(Field):
    def __init__(
        self, regressions: Regressions, pattern: Pattern, start: Array, scratch: Array, steps: int
    ) -> None: ...
