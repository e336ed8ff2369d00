from collections.abc import Sequence

from ..core.priors import PriorTable

class Slots:
    def __init__(
        self,
        priors: PriorTable,
        *,
        coef: Sequence[int],
        variance: Sequence[int],
        noise_variance: int,
        others: Sequence[int],
        directions: Sequence[tuple[int, int, int]] = (),
        effects: Sequence[tuple[int, int]] = (),
    ) -> None: ...
