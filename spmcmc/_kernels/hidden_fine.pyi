from spmcmc._kernels.hidden import Centring, HiddenProcess, Move
from spmcmc.inputs.checks import Array

class Sites(Move):
    def __init__(self, process: HiddenProcess) -> None: ...

class Variances(Move):
    def __init__(
        self, process: HiddenProcess, centring: Centring, weight: float, level: Array
    ) -> None: ...
