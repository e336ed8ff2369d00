from spmcmc.runtime.checks import Array, Indices

from .likelihood import Likelihood

class TweedieLikelihood(Likelihood):
    def __init__(
        self, z: Array, sizes: Array, unit: float, starts: Indices, spreads: Array
    ) -> None: ...
    def log_constants(self, shape: float) -> Array: ...
