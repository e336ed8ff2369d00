"""What the driver needs from a model: chains that it can start, advance, pause and resume."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from spmcmc.components.parameters import Parameters
from spmcmc.runtime.checks import Array

State = dict[str, NDArray[Any]]
Options = Mapping[str, str]  # those of `sample` that a saved fit keeps, such as a scheme
Generators = Sequence[np.random.Generator]
Checkpoint = Callable[[], None]  # call it during long work; it raises if the user has interrupted


def interruptible(
    function: Callable[[Array], float], checkpoint: Checkpoint
) -> Callable[[Array], float]:
    def checked(point: Array) -> float:
        checkpoint()
        return function(point)

    return checked


class Chain(Protocol):
    """One Markov chain. Its draws must not depend on how its sweeps are split between calls."""

    def start(self, values: Array, warmup: int, checkpoint: Checkpoint) -> None:
        """Begin at a row of parameters. The first `warmup` sweeps may adapt, and no later one."""

    def advance(self, sweeps: int) -> Array:
        """Return one row of parameters for each sweep."""

    def get_state(self) -> State:
        """Copies of all that later sweeps depend on, once warm-up is over, bar the generator."""

    def set_state(self, state: State) -> None: ...


@dataclass(frozen=True)
class Sampler:
    parameters: Parameters
    chains: Callable[[Generators, Options], Sequence[Chain]]
    remedy: Callable[[Options], str]


@dataclass(frozen=True)
class Run:
    """The draws, by chain, draw and parameter, and all that is needed to carry on from them."""

    draws: Array
    states: Sequence[State]
    options: Options
    warmup: int
    thin: int
    seconds: float
    seed: int | None = None  # that repeats it, if one number can
