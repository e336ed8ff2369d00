from spmcmc.runtime.checks import Array

MOST_OBSERVATIONS: int

def kriging_sums(
    root: Array, weights: Array, sites: Array, loadings: Array, targets: Array, a: float, b: float
) -> Array: ...
