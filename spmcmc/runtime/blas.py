"""Hold BLAS to one thread: ours do not compete with it, and sums keep one order on any machine."""

import contextlib
import functools
import inspect
import threading
from collections.abc import Callable, Iterator
from typing import Any

from spmcmc.runtime.checks import P, T

_lock = threading.Lock()
_users: list[dict[Any, int]] = []  # the first holds the counts from before any of them began
_is_process_wide: dict[Any, bool] = {}


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (the controller only sees libraries already loaded)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().lib_controllers)


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Every thread that computes must enter this for itself.

    MKL and OpenMP keep a count for each thread, which that thread restores. OpenBLAS keeps one
    for the process, which the last of several overlapping users restores.
    """
    with _lock:
        counts = {library: library.get_num_threads() or 1 for library in _libraries()}
        lowered = [library for library, count in counts.items() if count > 1]
        for library in lowered:
            _lower(library)
        _users.append(counts)
    try:
        yield
    finally:
        with _lock:
            original = _users.pop()
            for library, count in counts.items():
                if not _is_process_wide.get(library):
                    if library in lowered:
                        _set(library, count)
                elif not _users:
                    _set(library, original[library])


def _lower(library: Any) -> None:
    if library not in _is_process_wide:
        # The scope depends on the build and on threadpoolctl's version, so try it and see.
        before = library.get_num_threads()
        other = threading.Thread(target=_set, args=(library, 1))
        other.start()
        other.join()
        _is_process_wide[library] = library.get_num_threads() != before
    _set(library, 1)


def _set(library: Any, count: int) -> None:
    # threadpoolctl 3.8 ignores all but the first thread to set OpenBLAS, until that is cleared.
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)


def serial(function: Callable[P, T]) -> Callable[P, T]:
    """Run a function inside `serial_blas`. A generator would escape it, so wrap its consumer."""

    @functools.wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> T:
        with serial_blas():
            return function(*args, **kwargs)

    return limited


class SerialMethods:
    """A subclass's constructor, public methods and public cached properties are all `serial`."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, member in list(vars(cls).items()):
            if name == "__init__" or not name.startswith("_"):
                if inspect.isfunction(member):
                    setattr(cls, name, serial(member))
                elif isinstance(member, functools.cached_property):
                    member.func = serial(member.func)
