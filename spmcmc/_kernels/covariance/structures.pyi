from typing import Any

from spmcmc.runtime.checks import Array

from ..core.priors import PriorTable
from ..core.variates import Variates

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

class Wishart(Covariance):
    def __init__(self, scale: Array, df: float) -> None: ...
