from collections.abc import Sequence

from spmcmc.runtime.checks import Array

from ..core.variates import Variates
from .marginal import Marginal
from .slots import Slots

SCHEMES: tuple[str, ...]

class Gibbs:
    values: Array
    effects: Array
    def __init__(
        self,
        scheme: str,
        data: Array,
        slots: Slots,
        columns: Sequence[int],
        singular: Array,
        ones: Array,
        bases: Array | None,
        marginal: Marginal | None,
        variates: Variates,
    ) -> None: ...
    def advance(self, out: Array) -> int: ...
