"""Warm-up for a Gibbs sampler that moves a few of its parameters with a `Walker`."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from spmcmc._kernels.metropolis.walker import Walker
from spmcmc.inference.chain import State
from spmcmc.inference.diagnostics import autocorrelation
from spmcmc.runtime.checks import Array

STAGES = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.65, 1.0)  # their ends, as fractions of warm-up
SHORTEST_STAGE = 10
SEARCH_SHARE = 0.2
FEWEST_POINTS = 25
SWEEPS_TO_JUDGE = 150
DRAWS_PER_EFFECTIVE_DRAW = 4
MOST_REPEATS = 40


class Kernel(Protocol):
    """The rows that it writes end with its walker's point."""

    width: int
    walker: Walker

    def advance(self, out: Array, repeats: int) -> int: ...


class Walk:
    """Tunes the walker in stages, and then chooses how many sweeps make a draw.

    That is at least `least`, and is judged by the first `watched` columns of the kernel's rows.
    `retune` is given the rows of each stage as it ends.
    """

    def __init__(
        self,
        kernel: Kernel,
        watched: int,
        least: int,
        retune: Callable[[Array], None] = lambda rows: None,
    ):
        self._kernel, self._watched, self._retune = kernel, watched, retune
        self._walker = walker = kernel.walker
        self._arrays = {
            name: np.asarray(getattr(walker, name))
            for name in ("point", "centre", "factor", "steps")
        }
        self._repeats = least
        self._ends: list[int] = []
        self._history = np.empty((0, 0))
        self._done = 0

    def move_to(self, point: Array) -> None:
        self._arrays["point"][:-1] = point

    def begin(self, steps: Array, warmup: int) -> None:
        """`steps` are first guesses at how far each coordinate can move."""
        self._arrays["steps"][:-1] = steps
        for end in (int(share * warmup) for share in STAGES):
            if end - max(self._ends, default=0) >= SHORTEST_STAGE or 0 < end == warmup:
                self._ends.append(end)
        self._walker.adapting, self._warmup = warmup > 0, warmup
        self._history = np.empty((warmup, self._watched + self._walker.dimension))

    def advance(self, sweeps: int) -> Array:
        out = rest = np.empty((sweeps, self._kernel.width))
        while len(rest):
            count = self._ends[0] - self._done if self._ends else sweeps
            part, rest = rest[:count], rest[count:]
            if self._kernel.advance(part, self._repeats) < len(part):
                raise np.linalg.LinAlgError(
                    "A covariance matrix became singular while sampling. Try a prior that keeps "
                    "noise_variance further from zero, or proper priors for the coefficients."
                )
            if self._ends:
                self._note(part)
        return out

    def _note(self, rows: Array) -> None:
        points = rows[:, rows.shape[1] - self._walker.dimension :]
        start, self._done = self._done, self._done + len(rows)
        self._history[start : self._done] = np.hstack([rows[:, : self._watched], points])
        if self._done < self._ends[0]:
            return
        del self._ends[0]
        recent = self._history[self._done // 2 : self._done]
        if self._done >= SEARCH_SHARE * self._warmup and len(recent) >= FEWEST_POINTS:
            self._fit_proposal(recent[:, self._watched :])
        self._retune(recent[len(recent) // 2 :, : self._watched])
        if not self._ends:
            self._walker.adapting = False
            if len(recent) >= SWEEPS_TO_JUDGE:
                self._repeats = repeats_needed(recent[:, : self._watched], each=self._repeats)
            self._history = np.empty((0, 0))

    def _fit_proposal(self, points: Array) -> None:
        factor, steps = self._arrays["factor"], self._arrays["steps"]
        if self._walker.searching:
            factor[:] = np.diag(steps[:-1] / 2.4)
        centred, weight = points - points.mean(axis=0), 2
        # A little of the last estimate keeps a coordinate that has hardly moved from freezing.
        scatter = centred.T @ centred + weight * factor @ factor.T
        factor[:] = np.linalg.cholesky(scatter / (len(points) + weight))
        self._arrays["centre"][:-1] = points.mean(axis=0)
        self._walker.searching = False

    def get_state(self) -> State:
        counts = np.array([self._walker.searching, self._repeats])
        return {**{name: array.copy() for name, array in self._arrays.items()}, "walk": counts}

    def set_state(self, state: State) -> None:
        for name, array in self._arrays.items():
            array[...] = state[name]
        self._walker.searching = bool(state["walk"][0])
        self._repeats = saved_repeats(state["walk"])


def repeats_needed(rows: Array, margin: float = 1, most: int = MOST_REPEATS, each: int = 1) -> int:
    """How many sweeps should make one draw, given rows that took `each`."""
    return min(each * math.ceil(margin * _slowest_time(rows) / DRAWS_PER_EFFECTIVE_DRAW), most)


def saved_repeats(counts: Array) -> int:
    """The last of these, within limits, since a file may hold anything."""
    return min(max(int(counts[-1]), 1), MOST_REPEATS)


def _slowest_time(rows: Array) -> float:
    """The longest autocorrelation time of any column, summed until the correlation is small."""
    times = [1.0]
    for column in rows.T[np.ptp(rows, axis=0) > 0]:
        correlations = autocorrelation(column / np.abs(column).max(), len(column) // 2)
        times.append(2 * correlations[np.cumprod(correlations > 0.05) > 0].sum() - 1)
    return max(times)


def describe_repeats(states: Sequence[State], key: str = "walk") -> str:
    counts = np.concatenate([np.ravel(state[key][..., -1]) for state in states])
    span = " to ".join(map(str, sorted({counts.min(), counts.max()})))
    return f"{span} sweep{'s' * (span != '1')} to a draw"
