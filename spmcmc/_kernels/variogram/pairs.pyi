from spmcmc.runtime.checks import Array

class Bins:
    def __init__(self, edges: Array) -> None: ...

def pair_sums(
    points: Array,
    values: Array,
    bins: Bins,
    first: int,
    step: int,
    robust: bool,
    radius: float,
    times: Array,
    lags: Bins | None,
    directions: Array,
    least_cosine: float,
) -> Array: ...
