from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .mixture import StudentMixture
from .target import Target
from .variates import Variates

_Array: TypeAlias = NDArray[np.float64]

class Metropolis:
    point: _Array
    def __init__(self, target: Target, variates: Variates) -> None: ...
    def move_to(self, point: _Array) -> bool: ...
    def propose_from(
        self, proposal: StudentMixture, walk: _Array, steps: int, bound: float
    ) -> None: ...
    def advance(self, out: _Array, trials: _Array | None = None) -> None: ...
