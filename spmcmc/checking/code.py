"""The Python that makes a fit again."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from spmcmc.inference.chain import Run
from spmcmc.runtime.checks import Specification
from spmcmc.storage.registry import Recipe

HOMES = {"spmcmc": "sp", "spmcmc.priors": "sp.priors", "spmcmc.basis": "sp.basis"}


LONGEST_SETTING = 1500


class _UnspeakableError(Exception):
    """Such as a table, or a function."""


def code_of(call: Recipe, source: str | None, run: Run) -> str:
    """`call` has the keywords as the user gave them, and `source` is the name of any file."""
    chains, draws, _ = run.draws.shape
    keywords, needed = [], [] if source else ["data"]
    for key, value in call.settings.items():
        try:
            text = spelt(value)
        except _UnspeakableError:
            text = None
        if text is None or len(text) > LONGEST_SETTING:
            text = key
            needed.append(key)
        keywords.append(f"    {key}={text},")
    sampling: dict[str, Any] = {"chains": chains, "warmup": run.warmup}
    sampling |= {"thin": run.thin} if run.thin > 1 else {}
    sampling |= {**run.options, **({} if run.seed is None else {"seed": run.seed})}
    options = ", ".join(f"{key}={value!r}" for key, value in sampling.items())
    return "\n".join(
        [
            "import spmcmc as sp\n",
            *(
                f"# Set {key} first. A saved fit has it as sp.load(path).model.{key}."
                for key in needed
            ),
            f"model = sp.{call.model}(",
            f"    {call.formula!r},",
            f"    {source!r}," if source else "    data,",
            *keywords,
            ")",
            f"fit = model.sample({draws}, {options})",
            "print(fit.check())",
        ]
    )


def spelt(value: Any, digits: int | None = None) -> str:
    """As a user would write it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{spelt(k)}: {spelt(v, digits)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        items = ", ".join(spelt(item, digits) for item in value)
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if isinstance(value, Specification):
        return _specification(value, digits)
    if not isinstance(value, str | int | float | None):
        raise _UnspeakableError
    if isinstance(value, float) and not np.isfinite(value):
        return f"float('{value}')"
    return f"{value:.{digits}g}" if digits and isinstance(value, float) else repr(value)


def _specification(value: Any, digits: int | None) -> str:
    if parts := getattr(value, "parts", None):
        return " + ".join(spelt(part, digits) for part in parts)
    if count := getattr(value, "neighbors", None):  # as a saved fit has them
        return str(count)
    name = type(value).__name__
    home = next((short for path, short in HOMES.items() if hasattr(sys.modules[path], name)), None)
    fields = [
        f"{field.name}={spelt(given, digits)}"
        for field in dataclasses.fields(value)
        if not _is_default(given := getattr(value, field.name), field.default)
    ]
    if home is None:
        raise _UnspeakableError
    return f"{home}.{name}({', '.join(fields)})"


def _is_default(value: Any, default: Any) -> bool:
    return value is default or (
        type(value) is type(default) and np.isscalar(value) and value == default
    )
