"""The `progress` argument: a bar in the terminal or notebook, a callback, or nothing."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

from spmcmc.runtime.checks import flag
from spmcmc.runtime.threads import ONE_OF_MANY

Progress = bool | Callable[[int, int], None]


@contextlib.contextmanager
def reporter(
    progress: Progress, total: int, title: str, unit: str, patience: float = 0.0
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the amount done so far. A bar waits for `patience` seconds."""
    if callable(progress):
        yield lambda done: progress(done, total)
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
