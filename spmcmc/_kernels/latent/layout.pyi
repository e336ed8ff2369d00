from collections.abc import Sequence
from typing import Any

from spmcmc.runtime.checks import Array, Indices, Sparse

class LatentLayout:
    rows: int
    nodes: int
    sites: int
    terms: int
    length: int
    def __init__(
        self,
        design: Sparse,
        offset: Array,
        node_of_row: Indices,
        site_of_node: Indices,
        spreads: Array,
        coef_precision: Array,
        *,
        width: int,
        effect_variances: Sequence[int],
        fine: int,
        of_field: Sequence[int],
        jitter: int,
        field_variances: Sequence[int],
        loads: Array,
    ) -> None: ...

class LatentState:
    gamma: Any
    s: Any
    w: Any
    fine: Any
    hidden: Any
    def __init__(self, layout: LatentLayout) -> None: ...
