"""Recognise another library's objects without the cost of importing it."""

import importlib
import sys
from types import ModuleType


def if_imported(name: str) -> ModuleType | None:
    """The module, or None if nothing has imported it, so that no object can be one of its own."""
    # `sys.modules` also holds a module that another thread is still importing: wait for that.
    return importlib.import_module(name) if sys.modules.get(name) else None
