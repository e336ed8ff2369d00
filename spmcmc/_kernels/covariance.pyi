from typing import Any

from spmcmc._kernels.priors import PriorTable
from spmcmc._kernels.variates import Variates
from spmcmc.inputs.checks import Array

class Covariance:
    size: int
    width: int
    copies: int
    state: Any
    precision: Any
    def __init__(self, precision: Any) -> None: ...
    def share(self, copies: int) -> None: ...
    def prepare(self) -> bool: ...
    def step(self, eta: Array, variates: Variates) -> None: ...

class Blocks(Covariance):
    def __init__(
        self,
        bounds: Any,
        counts: Any,
        inverses: Array,
        log_priors: Array,
        log_roots: Array,
        ranges: Array,
        priors: PriorTable,
    ) -> None: ...

class InverseWishart(Covariance):
    def __init__(self, scale: Array, df: float) -> None: ...
