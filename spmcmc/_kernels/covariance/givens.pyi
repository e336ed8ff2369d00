from typing import Any

from spmcmc.runtime.checks import Array

from .structures import Covariance

def angles_of(vectors: Any) -> Array: ...

class Givens(Covariance):
    def __init__(self, bounds: Any, eigenvalue_priors: Array, angle_priors: Array) -> None: ...
