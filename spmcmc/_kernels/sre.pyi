from typing import Any

from spmcmc._kernels.covariance import Covariance
from spmcmc._kernels.priors import PriorTable
from spmcmc._kernels.variates import Variates
from spmcmc.inputs.checks import Array

class Woodbury:
    r: int
    size: int
    groups: int
    factor: Any
    squares: float
    def __init__(self, grams: Array, counts: Array, shares: Array, prior: Array) -> None: ...
    def solve(self, precision: Any, fine: float, noise: float) -> bool: ...

class Sampler:
    variances: Any
    precision_sum: Any
    def __init__(
        self,
        woodbury: Woodbury,
        covariance: Covariance,
        priors: PriorTable,
        repeats: int,
        variates: Variates,
    ) -> None: ...
    def advance(self, out: Array) -> int: ...
