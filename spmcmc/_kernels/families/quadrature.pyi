from spmcmc.runtime.checks import Array

from .likelihood import Likelihood

class Quadrature:
    def __init__(self, likelihood: Likelihood) -> None: ...
    def integrate(
        self, y: Array, fine: float, shape: float
    ) -> tuple[Array, Array, Array, Array]: ...
    def quantiles(self, y: Array, fine: float, shape: float, levels: Array) -> Array: ...
