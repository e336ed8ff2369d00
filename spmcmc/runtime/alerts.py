"""Give, silence and collect warnings, in a way that is safe in threads.

`warnings.catch_warnings` is not: of two that overlap, the last to end puts back the other's
filters for good. So what is silenced, and who is listening, are context variables.
"""

import contextlib
import contextvars
import inspect
import threading
import warnings
from collections.abc import Iterator
from typing import Any

Heard = list[tuple[type[Warning], str]]

_silenced = contextvars.ContextVar[tuple[type[Warning], ...]]("spmcmc.silenced", default=())
_heard = contextvars.ContextVar[Heard | None]("spmcmc.heard", default=None)
_lock = threading.Lock()
_listeners: list[contextlib.ExitStack] = []


class DataWarning(UserWarning):
    """The input is legal, but probably a slip. The message says where, and what to do.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", sp.DataWarning)  # to stop a script at a likely slip
    >>> homes = sp.datasets.baltimore()
    >>> homes.loc[3, "age"] = -9999
    >>> sp.GP("price ~ age", homes, ("x", "y"))
    Traceback (most recent call last):
    DataWarning: Column 'age' has -9999 in row ...
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called the library, unless the library has silenced this category."""
    if not is_silenced(category):
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").startswith(("spmcmc.", "functools")):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, category, stacklevel=level)


def is_silenced(category: type[Warning]) -> bool:
    return issubclass(category, _silenced.get())


@contextlib.contextmanager
def silenced(*categories: type[Warning]) -> Iterator[None]:
    """Turn off `warn` for these categories, in this thread and the work that it hands out."""
    token = _silenced.set(_silenced.get() + categories)
    try:
        yield
    finally:
        _silenced.reset(token)


@contextlib.contextmanager
def collected() -> Iterator[Heard]:
    """Keep this thread's user and runtime warnings, whoever gives them, and drop its others.

    The caller's filters do not count inside, but they go on counting in other threads.
    """
    heard: Heard = []
    token = _heard.set(heard)
    with _lock:  # the hooks belong to the process, so the last of several listeners removes them
        _listeners.append(contextlib.ExitStack())
        if len(_listeners) == 1:
            _listeners[0].enter_context(_hooks())
    try:
        yield heard
    finally:
        with _lock:
            _listeners.pop().close()
        _heard.reset(token)


class _WhileCollecting(type):
    """A filter for such a category matches only in a thread that is collecting."""

    covers: tuple[type[Warning], ...]

    def __subclasscheck__(cls, category: type) -> bool:
        return _heard.get() is not None and issubclass(category, cls.covers)


class _AnyWarning(Warning, metaclass=_WhileCollecting):
    covers = (Warning,)


class _KeptWarning(Warning, metaclass=_WhileCollecting):
    covers = (UserWarning, RuntimeWarning)


@contextlib.contextmanager
def _hooks() -> Iterator[None]:
    module: Any = warnings
    filters, show = module.filters, module.showwarning

    def collect(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if (heard := _heard.get()) is None:
            show(message, category, *where, **more)
        else:
            heard.append((category, str(message)))

    module.filters = own = list(filters)
    warnings.simplefilter("ignore", _AnyWarning)
    warnings.simplefilter("always", _KeptWarning)
    module.showwarning = collect
    try:
        yield
    finally:
        # Another thread's catch_warnings may have begun first and since put back older filters,
        # which must stay. Or it may end later and put back our list, which must be harmless.
        if module.filters is own or any(entry[2] is _AnyWarning for entry in module.filters):
            module.filters, module.showwarning = filters, show
        own[:] = filters
