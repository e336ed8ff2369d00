from spmcmc.runtime.checks import Array

from ..core.variates import Variates
from .mixture import StudentMixture
from .target import Target

class Metropolis:
    point: Array
    def __init__(self, target: Target, variates: Variates) -> None: ...
    def move_to(self, point: Array) -> bool: ...
    def propose_from(
        self,
        proposal: StudentMixture,
        walk: Array,
        steps: int,
        bound: float,
        walk_share: float,
        reflected_share: float,
        sliced_share: float,
    ) -> None: ...
    def advance(self, out: Array, trials: Array | None = None) -> None: ...
