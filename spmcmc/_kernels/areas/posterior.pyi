from spmcmc.runtime.checks import Array, Indices

from .cholesky import Elimination

class AreaLayout:
    size: int
    p: int
    nodes: int
    edges: int
    def __init__(
        self,
        plan: Elimination,
        states: Indices,
        ends: Indices,
        roots: Array,
        pins: Indices,
        bounds: Indices,
        ones: Array,
        area: Indices,
        loadings: Array,
    ) -> None: ...

class AreaPosterior:
    log_root: float
    def __init__(self, layout: AreaLayout) -> None: ...
    def move_to(self, variances: Array, precisions: Array) -> bool: ...
    def solve(self, rows: Array) -> None: ...
    def correlate(self, rows: Array) -> None: ...
    def within_areas(self) -> Array: ...
