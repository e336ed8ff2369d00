from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .correlation import Curve
from .priors import PriorTable
from .target import Target

_Array: TypeAlias = NDArray[np.float64]

class Marginal(Target):
    n: int
    q: int
    p: int
    n_free: int
    triangle: _Array
    def __init__(self, data: _Array, priors: PriorTable, p: int) -> None: ...
    def log_likelihood(self, values: _Array) -> float: ...

class DiagonalMarginal(Marginal):
    def __init__(self, data: _Array, priors: PriorTable, p: int, eigenvalues: _Array) -> None: ...

class DenseMarginal(Marginal):
    factor: _Array
    def __init__(
        self,
        data: _Array,
        priors: PriorTable,
        curves: Sequence[Curve],
        distances: Sequence[_Array],
        loadings: _Array,
    ) -> None: ...
