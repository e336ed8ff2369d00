from collections.abc import Sequence

from ..core.priors import PriorTable

class Coordinates:
    dimension: int
    def __init__(
        self,
        priors: PriorTable,
        variances: Sequence[int],
        others: Sequence[int],
        directions: Sequence[tuple[int, int, int]] = (),
    ) -> None: ...
