from typing import Any

from spmcmc.runtime.checks import Array

from ..core.coefficients import Coefficients
from ..core.priors import PriorTable
from ..core.variates import Variates
from ..metropolis.target import Target
from ..metropolis.walker import Walker
from .sites import TiedSites

class LatticeSampler(Target):
    sites: TiedSites
    coefficients: Coefficients
    walker: Walker
    field: Any
    theta: Any
    def __init__(
        self,
        sites: TiedSites,
        probe: TiedSites,
        data: Array,
        coefficients: Coefficients,
        priors: PriorTable,
        anisotropic: bool,
        variates: Variates,
    ) -> None: ...
    def set_frame(
        self, shifts: Array, shares: Array, rates: Array, reference: Array, fine: float
    ) -> None: ...
    def resume(self) -> bool: ...
    def advance(self, out: Array, repeats: int) -> int: ...
