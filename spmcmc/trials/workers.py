"""Hand trials to joblib's current backend, and carry on when a worker dies."""

from __future__ import annotations

import contextlib
import pickle
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

from spmcmc.trials.design import Trial
from spmcmc.trials.outcome import Outcome

Work = Callable[[Trial], Outcome]
Finished = Generator[tuple[str, Outcome], None, None]
DIED = "WorkerDied: this trial ended its process, even when run alone. It may need more memory."


def outcomes(work: Work, trials: Sequence[Trial], n_jobs: int) -> Finished:
    """Yield each trial's name and outcome as it finishes."""
    waiting = deque(trials)
    if waiting and (client := _dask_client()) and not client.nthreads():
        warnings.warn("The cluster has no workers yet. The study waits for one.", stacklevel=4)
    while waiting:
        lost: dict[str, Trial] = {}
        yield from _attempt(work, waiting, lost, n_jobs)
        # A dying worker takes innocent trials with it. Only one that dies alone is to blame.
        for name, suspect in lost.items():
            again: dict[str, Trial] = {}
            yield from _attempt(work, deque([suspect]), again, n_jobs)
            if again:
                yield name, Outcome(error=DIED)


def _dask_client() -> Any:
    from joblib.parallel import get_active_backend

    return getattr(get_active_backend()[0], "client", None)


def _attempt(work: Work, waiting: deque[Trial], lost: dict[str, Trial], n_jobs: int) -> Finished:
    """Take trials from `waiting`. Those that are handed out and never come back end in `lost`."""

    def hand_out() -> Iterator[Trial]:
        while waiting:
            trial = waiting.popleft()
            lost[trial.name] = trial
            yield trial

    def named(trial: Trial) -> tuple[str, Outcome]:
        return trial.name, work(trial)

    client = _dask_client()
    run = _on_dask(named, hand_out(), client) if client else _on_joblib(named, hand_out(), n_jobs)
    with contextlib.closing(run):
        for name, outcome in run:
            del lost[name]
            yield name, outcome


def _on_joblib(task: Callable[[Trial], Any], trials: Iterator[Trial], n_jobs: int) -> Finished:
    import joblib

    # In batches, a finished trial would wait for the others before it could be stored.
    # With max_nbytes, large arrays would be read-only in a worker but not in this process.
    parallel = joblib.Parallel(
        n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
    )
    results = None
    try:
        results = parallel(joblib.delayed(task)(trial) for trial in trials)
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
            with warnings.catch_warnings(action="ignore"):  # that the rest are cancelled
                results.close()


def _on_dask(task: Callable[[Trial], Any], trials: Iterator[Trial], client: Any) -> Finished:
    """joblib would wait for ever on a task that Dask gives up, so use the backend's client."""
    from distributed import KilledWorker, as_completed

    futures = client.map(task, list(trials), key="trial", pure=False)
    try:
        for future in as_completed(futures, loop=client.loop):
            with contextlib.suppress(KilledWorker):
                result = future.result()
                future.release()  # or it would be computed again if its worker died
                yield result
    finally:
        if client.status == "running":
            client.cancel(futures)
