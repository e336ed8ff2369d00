from spmcmc.runtime.checks import Array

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
        table: Array | None = None,
        taper: float | None = None,
    ) -> None: ...
    def at(self, distance: Array, range_: float) -> Array: ...

class SmoothnessCurve(Curve):
    def __init__(
        self, series: Array, low: float, high: float, *, taper: float | None = None
    ) -> None: ...

def packed_distances(sites: Array) -> Array: ...
