from typing import Any

from spmcmc.runtime.checks import Array

from .hidden import Centring, HiddenProcess, Move
from .sketch import Sketch

class Effects(Move):
    def __init__(self, process: HiddenProcess, centring: Centring, stiffest: float) -> None: ...
    def site_precisions(self) -> Array: ...
    def prepare(self, within: Array | None, between: Array) -> None: ...

class CovarianceMove(Move):
    mean: Any
    mean_pull: Any
    def __init__(self, effects: Effects, sketch: Sketch, are_cheap: bool) -> None: ...
