from spmcmc.runtime.checks import Array

from ..core.variates import Variates

class StudentMixture:
    size: int
    dimension: int
    def __init__(self, weights: Array, means: Array, factors: Array) -> None: ...
    def fill(self, points: Array, variates: Variates) -> None: ...
    def densities(self, points: Array) -> Array: ...

def fit_normal_mixture(
    points: Array, counts: Array, starts: Array, overall: Array, shrinkage: float, iterations: int
) -> tuple[Array, Array, Array]: ...
