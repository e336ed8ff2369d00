from collections.abc import Sequence
from enum import IntEnum
from typing import Any

from spmcmc.runtime.checks import Array

from ..metropolis.coordinates import Coordinates
from ..metropolis.target import Target
from .frame import Frame
from .hamiltonian import Hamiltonian

class Holding(IntEnum):
    COORDINATES = 0
    HIDDEN_VALUES = 1
    INNOVATIONS = 2

class LatentSampler(Target):
    motion: Hamiltonian
    point: Any
    centre: Any
    shift: Any
    second_value: Any
    axes: Any
    sways: Any
    holding: Holding
    probes: int
    steepest: float
    def __init__(
        self,
        frames: Sequence[Frame],
        motion: Hamiltonian,
        coordinates: Coordinates,
        shape: int,
        inverts: bool,
        second: int,
        ridges: Sequence[tuple[int, int, float, float]],
    ) -> None: ...
    def place_of(self, row: Array) -> Array: ...
    def restore(self, probes: int, multiples: Array, keeps_state: bool) -> bool: ...
    def dispersion(self) -> float: ...
    def gradient(self) -> tuple[float, Array]: ...
    def move_hidden(self, leaps: bool = True) -> None: ...
