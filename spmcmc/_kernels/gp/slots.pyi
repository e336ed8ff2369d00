from collections.abc import Sequence

from ..core.priors import PriorTable

class Slots:
    def __init__(
        self,
        priors: PriorTable,
        *,
        coef: Sequence[int],
        variance: Sequence[int],
        range: Sequence[int],
        noise_variance: int,
    ) -> None: ...
