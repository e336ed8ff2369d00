from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]

TABLE_LAYOUT: tuple[int, int, int]
FORMS: tuple[str, ...]

class Curve:
    def __init__(
        self,
        form: str,
        *,
        stretch: float = 1.0,
        linear: float = 0.0,
        quadratic: float = 0.0,
        level: float = 0.0,
        table: _Array | None = None,
        taper: float | None = None,
    ) -> None: ...
    def at(self, distance: _Array, range_: float) -> _Array: ...
    def add_covariance(
        self,
        range_: float,
        variance: float,
        sites: _Array,
        weights: _Array,
        other: _Array,
        other_weights: _Array,
        out: _Array,
    ) -> None: ...

def packed_distances(sites: _Array) -> _Array: ...
