from typing import Any

from spmcmc.runtime.checks import Array

from ..core.priors import PriorTable
from ..core.variates import Variates
from ..covariance.structures import Covariance

class Woodbury:
    r: int
    size: int
    groups: int
    factor: Any
    squares: float
    def __init__(self, grams: Array, counts: Array, shares: Array, prior: Array) -> None: ...
    def solve(self, precision: Any, fine: float, noise: float) -> bool: ...

class GaussianSampler:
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
    def advance(self, sweeps: int) -> tuple[Array, Array, Array, Array]: ...
