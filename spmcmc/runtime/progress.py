"""The `progress` argument: a bar in the terminal or notebook, a callback, or nothing."""

import contextlib
import contextvars
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from spmcmc.runtime.checks import flag
from spmcmc.runtime.threads import ONE_OF_MANY

Progress = bool | Callable[[int, int], None]

_stop = contextvars.ContextVar[threading.Event | None]("spmcmc.stop", default=None)


class CancelledWorkError(BaseException):
    """As KeyboardInterrupt, for work that is not in the main thread."""


@contextlib.contextmanager
def cancellable(stop: threading.Event) -> Iterator[None]:
    token = _stop.set(stop)
    try:
        yield
    finally:
        _stop.reset(token)


def heed_cancelling() -> None:
    if (stop := _stop.get()) and stop.is_set():
        raise CancelledWorkError


@contextlib.contextmanager
def reporter(
    progress: Progress, total: int, title: str, unit: str, patience: float = 0.0
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the amount done so far. A bar waits for `patience` seconds."""
    if callable(progress):

        def call(done: int) -> None:
            heed_cancelling()
            progress(done, total)

        yield call
    elif not flag(progress, "progress") or (patience and ONE_OF_MANY.get()):
        yield lambda done: None
    else:
        with contextlib.ExitStack() as stack:
            bars: list[Any] = []
            due = time.monotonic() + patience

            def show(done: int) -> None:
                if not bars and (not patience or (time.monotonic() > due and done < total)):
                    from tqdm.auto import tqdm

                    bar = tqdm(total=total, initial=done, desc=title, unit=unit, leave=False)
                    bars.append(stack.enter_context(bar))
                for bar in bars:
                    bar.update(done - bar.n)

            show(0)
            yield show
