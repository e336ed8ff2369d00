from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spmcmc.runtime.checks import Array, Sparse

from ..core.process import Process
from .marginal import Marginal
from .slots import Slots

class Regressions:
    count: int
    size: int
    p: int
    q: int
    def __init__(
        self,
        slots: Slots,
        processes: Sequence[Process],
        first_axis: Sequence[int],
        loadings: Sequence[int],
        points: Array,
        members: NDArray[np.intc],
    ) -> None: ...
    def coefficients(self, row: Array) -> Array: ...
    def errors(
        self, draws: Array, errors: Array, variances: Array, shifts: Array | None = None
    ) -> None: ...
    def correlate(self, draws: Array, z: Array) -> None: ...
    def apportion(self, draws: Array, w: Array) -> None: ...

class NeighborMarginal(Marginal):
    def __init__(
        self,
        data: Array,
        regressions: Regressions,
        indicators: Sparse | None = None,
        rest: Array | None = None,
    ) -> None: ...
