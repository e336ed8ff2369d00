from typing import Any

from spmcmc._kernels.coefficients import Coefficients
from spmcmc._kernels.lattice_sites import Sites
from spmcmc._kernels.priors import PriorTable
from spmcmc._kernels.target import Target
from spmcmc._kernels.variates import Variates
from spmcmc._kernels.walker import Walker
from spmcmc.inputs.checks import Array

class Sampler(Target):
    sites: Sites
    coefficients: Coefficients
    walker: Walker
    field: Any
    theta: Any
    def __init__(
        self,
        sites: Sites,
        probe: Sites,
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
