from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .correlation import Curve
from .gp_marginal import Marginal
from .priors import PriorTable

_Array: TypeAlias = NDArray[np.float64]

class Regressions:
    count: int
    size: int
    p: int
    q: int
    width: int
    def __init__(
        self, curves: Sequence[Curve], points: _Array, members: NDArray[np.intc]
    ) -> None: ...
    def coefficients(self, row: _Array) -> _Array: ...
    def errors(self, draws: _Array, errors: _Array, variances: _Array) -> None: ...
    def correlate(self, draws: _Array, z: _Array) -> None: ...
    def apportion(self, draws: _Array, w: _Array) -> None: ...

class NeighborMarginal(Marginal):
    def __init__(self, data: _Array, priors: PriorTable, regressions: Regressions) -> None: ...
