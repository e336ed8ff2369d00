from collections.abc import Mapping

from spmcmc.runtime.checks import Array

from ..core.correlation import Curve
from ..core.process import Process

class TableProcess(Process):
    def __init__(
        self, table: Array, level: float, slots: Mapping[str, int], time_curve: Curve | None = None
    ) -> None: ...
