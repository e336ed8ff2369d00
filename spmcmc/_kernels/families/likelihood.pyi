from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmcmc.runtime.checks import Array

class Curve(IntEnum):
    EXPONENTIAL = 0
    SOFTPLUS = 1
    PROBIT = 2

class Likelihood:
    rows: int
    sites: int
    second: float
    multiples: Any
    def __init__(
        self,
        curve: Curve,
        sign: float,
        shape_power: float,
        terms: Array,
        groups: Array,
        starts: NDArray[np.intp],
        spreads: Array,
    ) -> None: ...
    def at(self, hidden: Array, shape: float) -> Array: ...
