import enum
from collections.abc import Sequence

class Kind(enum.IntEnum):
    FIXED = 0
    FLAT = 1
    NORMAL = 2
    SCALED_NORMAL = 3
    INVERSE_GAMMA = 4
    HALF_STUDENT_T = 5
    UNIFORM_SD = 6
    UNIFORM = 7
    LOG_NORMAL = 8
    ANISOTROPY = 9

class PriorTable:
    size: int
    def __init__(self, rows: Sequence[tuple[int, float, float, int, float]]) -> None: ...
