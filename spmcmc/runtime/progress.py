"""The `progress` argument: a bar in the terminal or notebook, a callback, or nothing."""

import contextlib
from collections.abc import Callable, Iterator

from spmcmc.runtime.checks import flag

Progress = bool | Callable[[int, int], None]


@contextlib.contextmanager
def reporter(
    progress: Progress, total: int, title: str, unit: str
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the amount done so far."""
    if callable(progress):
        yield lambda done: progress(done, total)
    elif flag(progress, "progress"):
        from tqdm.auto import tqdm

        with tqdm(total=total, desc=title, unit=unit, leave=False) as bar:
            yield lambda done: bar.update(done - bar.n)
    else:
        yield lambda done: None
