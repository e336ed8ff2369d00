from spmcmc.runtime.checks import Array

class Target:
    dimension: int
    width: int
    drifts: bool
    evaluations: int
    def locate(self, values: Array) -> Array: ...
    def log_density(self, u: Array) -> float: ...
