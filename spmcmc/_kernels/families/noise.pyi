from spmcmc.runtime.checks import Array

from .likelihood import Likelihood

FEWEST_DEGREES: float

class NoiseLikelihood(Likelihood):
    def __init__(self, z: Array, weights: Array, sides: Array, is_heavy: bool) -> None: ...
