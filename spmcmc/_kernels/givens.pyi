from typing import Any

from spmcmc._kernels.covariance import Covariance
from spmcmc.inputs.checks import Array

def angles_of(vectors: Any) -> Array: ...

class Givens(Covariance):
    def __init__(self, bounds: Any, eigenvalue_priors: Array, angle_priors: Array) -> None: ...
