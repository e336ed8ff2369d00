from collections.abc import Mapping

from spmcmc.runtime.checks import Array

from .correlation import Curve

NAMES: tuple[str, ...]

class Process:
    axes: int
    moves: bool
    timed: bool
    def __init__(
        self,
        curve: Curve,
        axes: int,
        slots: Mapping[str, int],
        known: Mapping[str, float],
        time_curve: Curve | None = None,
    ) -> None: ...
    def add_covariance(
        self, row: Array, sites: Array, weights: Array, other: Array, others: Array, out: Array, /
    ) -> None: ...
