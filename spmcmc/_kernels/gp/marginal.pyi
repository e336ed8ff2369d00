from collections.abc import Sequence

from spmcmc.runtime.checks import Array

from ..core.process import Process
from ..metropolis.target import Target
from .slots import Slots

class Marginal(Target):
    n: int
    q: int
    p: int
    n_free: int
    triangle: Array
    def __init__(self, data: Array, slots: Slots) -> None: ...
    def log_likelihood(self, values: Array) -> float: ...

class DiagonalMarginal(Marginal):
    def __init__(self, data: Array, slots: Slots, eigenvalues: Array) -> None: ...

class DenseMarginal(Marginal):
    factor: Array
    def __init__(
        self,
        data: Array,
        slots: Slots,
        processes: Sequence[Process],
        sites: Sequence[Array],
        loadings: Array,
    ) -> None: ...
