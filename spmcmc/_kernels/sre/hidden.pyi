from collections.abc import Iterable
from enum import IntEnum
from typing import Any

from spmcmc.runtime.checks import Array

from ..core.priors import PriorTable
from ..core.variates import Variates
from ..covariance.structures import Covariance
from ..families.likelihood import Likelihood
from .sparse import TiledRows

class Centring(IntEnum):
    CENTRED = 0
    NON_CENTRED = 1
    PARTIAL = 2

class HiddenProcess:
    gamma: Any
    y: Any
    fine: Any
    variances: Any
    anchor: Any
    factor: Any
    def __init__(
        self,
        likelihood: Likelihood,
        design: TiledRows,
        offset: Array,
        coef_prior: Array,
        covariance: Covariance,
        priors: PriorTable,
        variates: Variates,
    ) -> None: ...
    def prepare(self, adapt: bool) -> Array: ...

class Move:
    tuning: Any

class Sweeper:
    precision_sum: Any
    totals: Any
    def __init__(self, process: HiddenProcess, moves: Iterable[Move], repeats: int) -> None: ...
    def advance(self, sweeps: int) -> tuple[Array, Array, Array, Array]: ...
