"""What the models' predictions and likelihoods share: targets, chunks, threads and memory."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from spmcmc.inputs.blas import serial
from spmcmc.inputs.checks import Array
from spmcmc.inputs.resources import require_memory
from spmcmc.inputs.tables import positive_column
from spmcmc.inputs.threads import submit, thread_count
from spmcmc.models.base import Regions

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")


@dataclass(frozen=True)
class Targets:
    """Rows to predict, for a model that needs only their places and covariates."""

    points: Array
    design: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> Targets:
        return Targets(self.points[rows], self.design[rows])


class ObservedSites:
    """Finds targets among the distinct sites of the data."""

    def __init__(self, points: Array):
        self._points = points

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._points, balanced_tree=False)

    def find(self, points: Array) -> NDArray[np.intp]:
        """The position of each point among the sites, or −1."""
        distances, sites = self.tree.query(points)
        return np.where(distances == 0, sites, -1)


def noise_weights(table: pd.DataFrame, name: str | None, kind: str) -> Array:
    """Each target's multiple of the noise variance: zero, unless it is a new observation."""
    if kind != "response":
        return np.zeros(len(table))
    try:
        return positive_column(table, name, "weights")
    except ValueError as error:
        hint = "A new observation needs its weight; kind='mean' does not."
        raise ValueError(f"{error} {hint}") from None


def region_codes(regions: Regions) -> NDArray[np.intp]:
    """The region of each target."""
    codes = np.empty(sum(map(len, regions)), np.intp)
    for code, rows in enumerate(regions):
        codes[rows] = code
    return codes


def slices(count: int, size: int) -> Sequence[slice]:
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def in_threads(work: Callable[[T], None], items: Sequence[T], threads: int | None = None) -> None:
    """Call `work` on each item. After an error or an interrupt, no further item is begun."""
    threads = thread_count(threads, len(items))
    stop = threading.Event()

    def share(thread: int) -> None:
        for item in items[thread::threads]:
            if not stop.is_set():
                work(item)

    if threads == 1 and threading.current_thread() is not threading.main_thread():
        return serial(share)(0)  # only the main thread has to stay free for Ctrl-C
    pool = ThreadPoolExecutor(threads)
    try:
        for future in [submit(pool, share, thread) for thread in range(threads)]:
            future.result()
    finally:
        stop.set()
        pool.shutdown(wait=False)


def require_room_to_simulate(draws: int, targets: int, copies: int = 1, extra: float = 0) -> None:
    """For so many `copies` of an array of joint draws, and `extra` values besides."""
    require_memory(
        copies * draws * targets + extra,
        f"{draws:,} joint draws at {targets:,} targets",
        "Use fewer targets or draws. predict() gives each target's own distribution at any size.",
    )


def require_room_to_average(regions: Regions, values_each: float) -> None:
    work = f"Averaging over {len(regions):,} regions"
    require_memory(len(regions) * values_each, work, "Use fewer at a time.")


def require_room_for_likelihoods(draws: int, observations: int) -> None:
    work = f"The likelihood of {observations:,} observations at {draws:,} draws"
    require_memory(4.0 * draws * observations, work, "Use dic(), which needs none.")
