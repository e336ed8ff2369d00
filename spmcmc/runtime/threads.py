"""How many threads one piece of work may use, and what they take over from its own."""

import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from spmcmc.runtime.blas import serial, serial_blas
from spmcmc.runtime.checks import Array, T, whole_number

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


def in_threads(
    work: Callable[[Any], T], items: Sequence[Any] | Array, threads: int | None = None
) -> list[T]:
    """`work` of each item. After an error or an interrupt, no further item is begun."""
    threads, stop = thread_count(threads, len(items)), threading.Event()
    results: list[Any] = [None] * len(items)

    def share(thread: int) -> list[T]:
        for i in range(thread, len(items), threads):
            if not stop.is_set():
                results[i] = work(items[i])
        return results

    if threads == 1 and threading.current_thread() is not threading.main_thread():
        return serial(share)(0)  # only the main thread has to stay free for Ctrl-C
    pool = ThreadPoolExecutor(threads)
    try:
        for future in [submit(pool, share, thread) for thread in range(threads)]:
            future.result()
    finally:
        stop.set()
        pool.shutdown(wait=False)
    return results
