from typing import Any

from spmcmc.runtime.checks import Array

from ..core.variates import Variates
from ..covariance.structures import Covariance

class Sketch:
    is_ready: bool
    length: Any
    def __init__(self, covariance: Covariance) -> None: ...
    def prepare(
        self,
        scores: Array,
        diagonals: Array,
        corners: Array,
        slopes: Array,
        caps: Array,
        sizes: Array,
        log_roots: Array,
    ) -> None: ...
    def walk(self, variates: Variates) -> float: ...
    def clear(self) -> None: ...
    def present_height(self) -> float: ...
