"""Hand trials to joblib's current backend, and carry on when a worker dies."""

from __future__ import annotations

import contextlib
import pickle
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

from spmcmc.runtime.alerts import warn
from spmcmc.runtime.memory import Share, memory_setting, within
from spmcmc.trials.design import Trial
from spmcmc.trials.outcome import Outcome

Work = Callable[[Trial], Outcome]
Finished = Generator[tuple[str, Outcome], None, None]
Task = Callable[[Trial, Share], tuple[str, Outcome | None]]
Returned = Generator[tuple[str, Outcome | None], None, None]
DIED = "WorkerDied: this trial ended its process, even when run alone. It may need more memory."


def outcomes(work: Work, trials: Sequence[Trial], n_jobs: int) -> Finished:
    """Yield each trial's name and outcome as it finishes."""
    waiting = deque(trials)
    if waiting and (client := _dask_client()) and not client.nthreads():
        warn("The cluster has no workers yet. The study waits for one.")
    while waiting:
        lost: dict[str, Trial] = {}
        yield from _attempt(work, waiting, lost, n_jobs)
        # A dying worker takes innocent trials with it. Only one that dies alone is to blame.
        # Alone, a trial also has all of the memory.
        for name, suspect in lost.items():
            again: dict[str, Trial] = {}
            yield from _attempt(work, deque([suspect]), again, n_jobs)
            if again:
                yield name, Outcome(error=DIED)


def _dask_client() -> Any:
    from joblib.parallel import get_active_backend

    return getattr(get_active_backend()[0], "client", None)


def _attempt(work: Work, waiting: deque[Trial], lost: dict[str, Trial], n_jobs: int) -> Finished:
    """Take trials from `waiting`. Those that never come back, or outgrow their share of the
    memory, end in `lost`."""
    most = len(waiting)

    def hand_out() -> Iterator[Trial]:
        while waiting:
            trial = waiting.popleft()
            lost[trial.name] = trial
            yield trial

    def named(trial: Trial, share: Share) -> tuple[str, Outcome | None]:
        own = Share(min(share.on_machine, most), min(share.in_process, most), share.setting)
        with within(own):
            outcome = work(trial)
        return trial.name, None if own.was_too_small else outcome

    client = _dask_client()
    run = _on_dask(named, hand_out(), client) if client else _on_joblib(named, hand_out(), n_jobs)
    with contextlib.closing(run):
        for name, outcome in run:
            if outcome is not None:
                del lost[name]
                yield name, outcome


def _backend() -> Any:
    """joblib's current backend, if that can return each trial as it finishes."""
    from joblib.parallel import (
        LokyBackend,
        MultiprocessingBackend,
        SequentialBackend,
        get_active_backend,
    )

    backend = get_active_backend()[0]
    if isinstance(backend, MultiprocessingBackend):
        # That cannot, and it waits for ever on a dead worker. loky's are local processes too.
        return LokyBackend(nesting_level=backend.nesting_level)
    if not (backend.supports_return_generator or isinstance(backend, SequentialBackend)):
        raise ValueError(
            f"joblib's {type(backend).__name__} cannot return trials as they finish. Use "
            "joblib.parallel_config with backend='loky', 'threading' or 'dask'."
        )
    return backend


class _AbandonedError(Exception):
    pass


def _on_joblib(task: Task, trials: Iterator[Trial], n_jobs: int) -> Returned:
    import joblib

    backend = _backend()
    workers = backend.effective_n_jobs(n_jobs)
    threads = workers if getattr(backend, "uses_threads", False) else 1
    share = Share(workers, threads, memory_setting())
    # In batches, a finished trial would wait for the others before it could be stored.
    # With max_nbytes, large arrays would be read-only in a worker but not in this process.
    parallel = joblib.Parallel(
        n_jobs, backend, return_as="generator_unordered", batch_size=1, max_nbytes=None
    )
    results = None
    try:
        results = parallel(joblib.delayed(task)(trial, share) for trial in trials)
        for result in results:  # noqa: UP028  (`yield from` would close it, with a warning)
            yield result
    except BrokenExecutor as error:
        if "un-serialize" in str(error):
            raise TypeError(
                "The workers could not load the trial. Define it in the script or notebook, or in "
                "a module that they can import, or use n_jobs=1."
            ) from error
    except pickle.PicklingError as error:
        raise TypeError(
            "The trial uses something that cannot be sent to another process, such as an open "
            "file, a lock or a widget. Make that inside the trial, or use n_jobs=1."
        ) from error
    finally:
        if results is not None:
            with contextlib.suppress(_AbandonedError):  # close() would warn of cancelled trials
                results.throw(_AbandonedError())


def _on_dask(task: Task, trials: Iterator[Trial], client: Any) -> Returned:
    """joblib would wait for ever on a task that Dask gives up, so use the backend's client."""
    from distributed import KilledWorker, as_completed, get_worker
    from distributed.comm import get_address_host

    threads: Counter[str] = Counter()
    for address, count in client.nthreads().items():
        threads[get_address_host(address)] += count

    def shared(trial: Trial) -> tuple[str, Outcome | None]:
        worker = get_worker()
        own = worker.state.nthreads
        return task(trial, Share(max(threads[get_address_host(worker.address)], own), own))

    futures = client.map(shared, list(trials), key="trial", pure=False)
    try:
        for future in as_completed(futures, loop=client.loop):
            with contextlib.suppress(KilledWorker):
                result = future.result()
                future.release()  # or it would be computed again if its worker died
                yield result
    finally:
        if client.status == "running":
            client.cancel(futures)
