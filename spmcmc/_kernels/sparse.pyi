from scipy.sparse import csr_array

from spmcmc.inputs.checks import Array

class SparseRows:
    rows: int
    columns: int
    def __init__(self, matrix: csr_array) -> None: ...
    def gram(self, weights: Array) -> Array: ...
    def quadratic_forms(self, symmetric: Array) -> Array: ...
