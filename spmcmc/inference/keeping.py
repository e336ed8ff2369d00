"""A bounded, evenly spaced choice of sweeps, for what is too large to keep from every one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spmcmc.inference.chain import Run, State
from spmcmc.runtime.checks import Indices

MOST_KEPT = 256


class Keeper:
    """Keeps named arrays from every `stride`th sweep. At `most` of them, it drops every other one.

    `done` counts the sweeps since warm-up, and so starts below zero.
    """

    def __init__(self, most: int = MOST_KEPT):
        self.done, self._stride, self.most = 0, 1, most - most % 2
        # Rows are only ever added to these, so states can share the first `_count` of them.
        self._kept: State = {}
        self._count = 0

    def until_due(self) -> int:
        return max(-self.done, 0) + self._stride - max(self.done, 0) % self._stride

    def offer(self, sweeps: int, arrays: Callable[[], State]) -> None:
        """After so many more sweeps, which may not pass one that is due. Only then is it called."""
        self.done += sweeps
        if self.done <= 0 or self.done % self._stride:
            return
        for name, array in arrays().items():
            kept = self._kept.get(name, array[None][:0])
            self._kept[name] = self._with_room(kept) if len(kept) == self._count else kept
            self._kept[name][self._count] = array
        self._count += 1
        if self.done // self._stride >= self.most:
            self._kept = {
                name: self._with_room(kept[1::2]) for name, kept in self._filled().items()
            }
            self._count, self._stride = self._count // 2, 2 * self._stride

    def _with_room(self, rows: NDArray[Any]) -> NDArray[Any]:
        more = np.empty((max(self.most, len(rows) + 1), *rows.shape[1:]), rows.dtype)
        more[: len(rows)] = rows
        return more

    def _filled(self) -> State:
        return {name: kept[: self._count] for name, kept in self._kept.items()}

    def get_state(self) -> State:
        return self._filled() | {"sweeps": np.array([self.done, self._stride])}

    def set_state(self, state: State, *names: str) -> None:
        self._kept, self._count = {name: state[name] for name in names}, len(state[names[0]])
        self.done, self._stride = state["sweeps"].tolist()


def numbered(run: Run) -> tuple[Indices, Indices]:
    """Positions among all chains' kept sweeps, and the numbers of their draws within a chain.

    A kept sweep that thinning passed over stands for the next draw.
    """
    done, stride = run.states[0]["sweeps"].tolist()
    count = done // stride
    ends = ((stride * np.arange(1, count + 1) - 1) // run.thin)[::-1]
    numbers, back = np.unique(ends, return_index=True)
    return np.add.outer(count * np.arange(len(run.states)), count - 1 - back).ravel(), numbers
