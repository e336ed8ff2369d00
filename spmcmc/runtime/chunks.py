"""Work on long arrays a piece at a time, so that memory stays flat."""

from collections.abc import Sequence

VALUES_PER_CHUNK = 2_000_000  # such as draws × targets
ROWS_PER_CHUNK = 20_000  # of a sparse basis


def slices(count: int, size: int) -> Sequence[slice]:
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def targets_per_chunk(draws: int) -> int:
    """Few enough that progress shows."""
    return min(max(VALUES_PER_CHUNK // draws, 256), 25_000)
