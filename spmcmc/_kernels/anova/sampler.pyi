from collections.abc import Sequence
from typing import Any

from spmcmc.runtime.checks import Array

from ..core.priors import PriorTable
from ..core.variates import Variates
from ..covariance.structures import Covariance

class EffectsPrior:
    def __init__(
        self,
        covariances: Sequence[Covariance],
        loadings: Array,
        runs: Any,
        clusters: Any,
        stretches: Any,
    ) -> None: ...

class AnovaSampler:
    reshapes: bool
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
