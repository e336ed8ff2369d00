from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .gp_marginal import Marginal
from .priors import PriorTable
from .variates import Variates

_Array: TypeAlias = NDArray[np.float64]

SCHEMES: tuple[str, ...]

class Gibbs:
    values: _Array
    effects: _Array
    def __init__(
        self,
        scheme: str,
        data: _Array,
        priors: PriorTable,
        columns: Sequence[int],
        singular: _Array,
        ones: _Array,
        bases: _Array | None,
        marginal: Marginal | None,
        variates: Variates,
    ) -> None: ...
    def advance(self, out: _Array) -> int: ...
