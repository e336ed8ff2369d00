"""Digests of a trial's code and constants, by which a folder knows its own study.

Comments, docstrings and line numbers do not count. Nor do lists, dicts and other objects that a
trial may change as it runs, nor functions from other modules.
"""

from __future__ import annotations

import contextlib
import dis
import functools
import hashlib
import inspect
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.runtime.checks import Specification, stated_fields
from spmcmc.trials.design import Level

_WRITES = ("STORE_GLOBAL", "STORE_DEREF")


def fingerprint(trial: Any, factors: Mapping[str, list[Level]]) -> dict[str, str]:
    """A digest for each part of a study, under a name that a message can use."""
    parts: dict[str, str] = {}
    parts["the trial function"] = _describe(trial, parts, set(), None)
    for factor, levels in factors.items():
        for level in levels:
            if level.value is not level.label and not isinstance(level.value, np.generic):
                own: dict[str, str] = {}
                text = _describe(level.value, own, set(), None)
                parts[f"the level {level.label!r} of {factor!r}"] = repr((text, own))
    return {name: _digest(text.encode()) for name, text in parts.items()}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _describe(value: Any, parts: dict[str, str], seen: set[int], module: str | None) -> str:
    """What the value uses by name goes in `parts`. `module` is that of the function using it."""

    def each(*values: Any) -> str:
        return repr([_describe(one, parts, seen, module) for one in values])

    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bytes | int | float | complex | range):
        return repr(value)
    if isinstance(value, tuple):
        return each(*value)
    if isinstance(value, frozenset):
        return repr(sorted(each(one) for one in value))
    if isinstance(value, Specification):
        return each(type(value).__name__, *stated_fields(value).items())
    if isinstance(value, pd.DataFrame | pd.Series):
        return _digest(value.to_csv().encode(errors="replace"))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return f"{value.shape} {_digest(value.tobytes())}"
    if isinstance(value, CodeType):
        return _instructions(value, each)
    if isinstance(value, functools.partial):
        return each(value.func, value.args, *sorted(value.keywords.items()))
    if inspect.ismethod(value) and module is None:
        return each(value.__func__, *getattr(value.__self__, "__dict__", {}).items())
    if callable(value) and hasattr(value, "__wrapped__") and not isinstance(value, FunctionType):
        return each(value.__wrapped__)
    if isinstance(value, FunctionType) and module in (None, value.__module__):
        return _function(value, parts, seen)
    if module is None and callable(value) and inspect.ismethod(value.__call__):
        return each(value.__call__)
    return str(getattr(value, "__name__", "")) if callable(value) else ""


def _function(function: FunctionType, parts: dict[str, str], seen: set[int]) -> str:
    if id(function) not in seen:
        seen.add(id(function))
        for name, value in _named_values(function).items():
            if text := _describe(value, parts, seen, function.__module__):
                label = f"{name!r}, which it uses"
                # Two closures may each have a variable of this name.
                parts[label] = parts.get(label, "") + text
        defaults = function.__defaults__, *sorted((function.__kwdefaults__ or {}).items())
        return _describe((function.__code__, defaults), parts, seen, function.__module__)
    return function.__name__


def _instructions(code: CodeType, each: Any) -> str:
    # Constants go in by value, since a docstring would shift their positions.
    steps = [
        (step.opname, each(step.argval) if step.opcode in dis.hasconst else step.argrepr)
        for step in dis.get_instructions(code)
        if step.opname not in ("NOP", "EXTENDED_ARG", "KW_NAMES")
    ]
    keywords = [one for one in code.co_consts if isinstance(one, tuple)]
    return repr((steps, each(*keywords)))


def _named_values(function: FunctionType) -> dict[str, Any]:
    """The globals and enclosed variables that the function reads and does not assign."""
    steps = list(_all_instructions(function.__code__))
    read = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
    values = {name: function.__globals__[name] for name in read if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            values[name] = cell.cell_contents
    written = {step.argval for step in steps if step.opname in _WRITES}
    return {name: value for name, value in values.items() if name not in written}


def _all_instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_instructions(constant)
