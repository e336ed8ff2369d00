"""How many threads one piece of work may use, and what they take over from its own."""

from __future__ import annotations

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

from spmcmc.inputs.blas import serial, serial_blas
from spmcmc.inputs.checks import whole_number

T = TypeVar("T")
ONE_OF_MANY = contextvars.ContextVar("spmcmc.one_of_many", default=False)


@functools.cache
def _processors() -> int:
    import joblib

    return int(joblib.cpu_count())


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


def submit(pool: Executor, function: Callable[..., T], *arguments: Any) -> Future[T]:
    """Run in the pool, with one BLAS thread and this thread's context variables named spmcmc.*."""
    context = contextvars.Context()
    for variable, value in contextvars.copy_context().items():
        if variable.name.startswith("spmcmc."):  # not NumPy's, which may make underflow an error
            context.run(variable.set, value)
    task = serial(function)
    return pool.submit(lambda: context.run(task, *arguments))
