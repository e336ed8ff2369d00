from typing import Any

from ..core.variates import Variates
from ..families.likelihood import Likelihood
from .layout import LatentLayout, LatentState

class Hamiltonian:
    state: LatentState
    u: Any
    step: Any
    totals: Any
    adapting: bool
    noted: int
    def __init__(
        self, layout: LatentLayout, likelihood: Likelihood, variates: Variates
    ) -> None: ...
    def settle_step(self) -> None: ...
