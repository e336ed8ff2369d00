from collections.abc import Sequence
from typing import Any

from spmcmc._kernels.covariance import Covariance
from spmcmc._kernels.priors import PriorTable
from spmcmc._kernels.variates import Variates
from spmcmc.inputs.checks import Array

class EffectsPrior:
    def __init__(
        self,
        covariances: Sequence[Covariance],
        loadings: Array,
        runs: Any,
        clusters: Any,
        stretches: Any,
    ) -> None: ...

class Sampler:
    width: int
    noise: Any
    effects: Any
    def __init__(
        self,
        prior: EffectsPrior,
        gram: Array,
        count: float,
        priors: PriorTable,
        owners: Any,
        directions: Array,
        shifts: Array,
        report: Array,
        repeats: int,
        rounds: int,
        variates: Variates,
    ) -> None: ...
    def advance(self, out: Array) -> int: ...
