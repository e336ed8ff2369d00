"""Long work in a thread, so that the kernel stays free to hear a Cancel button."""

import asyncio
import contextlib
import threading
from collections.abc import Callable
from typing import Any

from spmcmc.runtime.progress import CancelledWorkError, cancellable


class Job:
    def __init__(self, work: Callable[["Job"], None]):
        self._stop = threading.Event()
        try:
            self._loop: asyncio.AbstractEventLoop | None = asyncio.get_running_loop()
        except RuntimeError:
            self._loop = None
        self.thread = threading.Thread(target=self._run, args=(work,), daemon=True)

    def cancel(self) -> None:
        """Nothing more is heard from the work, which stops at its next chance."""
        self._stop.set()

    def tell(self, function: Callable[..., None], *arguments: Any) -> None:
        """Call it in the kernel's own thread, since matplotlib's settings are shared by all."""

        def call() -> None:
            if not self._stop.is_set():
                function(*arguments)

        if self._loop:
            self._loop.call_soon_threadsafe(call)
        else:
            call()

    def _run(self, work: Callable[["Job"], None]) -> None:
        with contextlib.suppress(CancelledWorkError), cancellable(self._stop):
            work(self)
