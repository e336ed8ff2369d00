"""A bounded, evenly spaced choice of sweeps, for what is too large to keep from every one."""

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
        self.done, self._stride, self._most = 0, 1, most - most % 2
        self._kept: dict[str, list[NDArray[Any]]] = {}
        self._stacked: State | None = None

    def until_due(self) -> int:
        return max(-self.done, 0) + self._stride - max(self.done, 0) % self._stride

    def offer(self, sweeps: int, **arrays: NDArray[Any]) -> None:
        """The arrays after so many more sweeps, which may not pass one that is due."""
        self.done += sweeps
        if self.done > 0 and self.done % self._stride == 0:
            for name, array in arrays.items():
                self._kept.setdefault(name, []).append(array.copy())
            if self.done // self._stride >= self._most:
                self._kept = {name: kept[1::2] for name, kept in self._kept.items()}
                self._stride *= 2
            self._stacked = None

    def get_state(self) -> State:
        if self._stacked is None:  # states share these, since nothing writes to them
            self._stacked = {name: np.array(kept) for name, kept in self._kept.items()}
            self._kept = {name: list(stack) for name, stack in self._stacked.items()}
        return self._stacked | {"sweeps": np.array([self.done, self._stride])}

    def set_state(self, state: State, *names: str) -> None:
        self._kept, self._stacked = {name: list(state[name]) for name in names}, None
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
