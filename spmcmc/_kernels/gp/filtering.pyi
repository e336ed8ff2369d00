from collections.abc import Sequence

from spmcmc.runtime.checks import Array, Indices

from ..core.process import Process
from .marginal import Marginal
from .slots import Slots

class FilterMarginal(Marginal):
    inverse_diagonal: Array
    def __init__(
        self,
        data: Array,
        slots: Slots,
        processes: Sequence[Process],
        sites: Array,
        site: Indices,
        times: Array,
        loadings: Array,
    ) -> None: ...
    def whiten_rows(self, rows: Array) -> None: ...
