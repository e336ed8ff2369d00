import numpy as np
from numpy.typing import NDArray

class Variates:
    def __init__(self, generator: np.random.Generator) -> None: ...

class SuppliedVariates(Variates):
    def __init__(self, normals: NDArray[np.float64]) -> None: ...
