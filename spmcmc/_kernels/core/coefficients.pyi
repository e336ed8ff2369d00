from typing import Any

from spmcmc.runtime.checks import Array

class Coefficients:
    size: int
    values: Any
    def __init__(self, plain: Array, scaled: Array, scaled_count: float) -> None: ...
