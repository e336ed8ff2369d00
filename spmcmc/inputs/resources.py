"""The memory and processors that one piece of work may use."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from spmcmc.inputs.checks import positive, whole_number

# A hosted notebook is usually a container with far less memory than its machine.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def _installed_memory() -> int:
    import psutil

    sizes = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return int(min(sizes))


def memory_limit() -> float:
    """In bytes: SPMCMC_MEMORY_GB if it is set, and otherwise half of the memory installed."""
    setting = os.environ.get("SPMCMC_MEMORY_GB")
    if not setting:
        return _installed_memory() / 2
    try:
        return positive(float(setting), "SPMCMC_MEMORY_GB") * 1e9
    except ValueError:
        raise ValueError(f"SPMCMC_MEMORY_GB must be a positive number, not {setting!r}.") from None


def require_memory(doubles: float, work: str, alternative: str) -> None:
    """Refuse work that would hold more float64 values than the limit allows."""
    if 8 * doubles > memory_limit():
        raise ValueError(
            f"{work} would need {8 * doubles / 1e9:,.1f} GB of memory, and the limit is "
            f"{memory_limit() / 1e9:,.3g} GB. {alternative} "
            "The environment variable SPMCMC_MEMORY_GB changes the limit."
        )


@functools.cache
def _processors() -> int:
    import joblib

    return int(joblib.cpu_count())


ONE_OF_MANY = contextvars.ContextVar("one_of_many", default=False)


@contextlib.contextmanager
def as_one_of_many() -> Iterator[None]:
    """For a trial of a study: other trials have the other cores, and Ctrl-C is for them all."""
    token = ONE_OF_MANY.set(True)
    try:
        with serial_blas():
            yield
    finally:
        ONE_OF_MANY.reset(token)


def thread_count(threads: int | None, jobs: int) -> int:
    if threads is None:
        threads = 1 if ONE_OF_MANY.get() else _processors()
    return min(jobs, whole_number(threads, "threads"))


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (the controller only sees libraries already loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """One BLAS thread: ours do not compete with it, and sums keep one order on any core count.

    The setting belongs to the process, so of several overlapping users the last restores it.
    """
    with _blas_lock:
        _blas_limits.append(None if _blas_limits else _thread_pools().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            if (original := _blas_limits.pop()) is not None:
                original.restore_original_limits()
