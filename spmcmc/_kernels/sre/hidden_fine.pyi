from spmcmc.runtime.checks import Array

from .hidden import Centring, HiddenProcess, Move

class FineEffects(Move):
    def __init__(self, process: HiddenProcess) -> None: ...

class Variances(Move):
    def __init__(
        self, process: HiddenProcess, centring: Centring, weight: float, level: Array
    ) -> None: ...
    def set_drift(self, drift: Array | None) -> None: ...
