import numpy as np
from numpy.typing import NDArray

from spmcmc.runtime.checks import Array

from ..core.coefficients import Coefficients
from ..core.correlation import Curve
from ..core.priors import PriorTable
from ..core.variates import Variates
from ..metropolis.target import Target
from ..metropolis.walker import Walker

class Selection(Target):
    walker: Walker
    size: int
    growing: bool
    likelihood: float
    def __init__(
        self,
        curve: Curve,
        axes: Array,
        data: Array,
        responses: NDArray[np.intp],
        coefficients: Coefficients,
        priors: PriorTable,
        rate: float,
        most: int,
        moves: int,
        variates: Variates,
    ) -> None: ...
    def resume(self, chosen: NDArray[np.intp], growing: bool, variance: float) -> bool: ...
    def advance(self, out: Array, repeats: int) -> int: ...
