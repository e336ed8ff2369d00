"""One trial, run in the same conditions wherever it lands."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.runtime.alerts import collected
from spmcmc.runtime.checks import is_number
from spmcmc.runtime.threads import as_one_of_many
from spmcmc.trials.design import OWN_COLUMNS, Trial


@dataclass(frozen=True)
class Outcome:
    results: dict[str, Any] = field(default_factory=dict)
    error: str | None = None
    traceback: str = ""
    warning: str | None = None
    cpu_seconds: float = 0.0
    malformed: bool = False  # the trial returned something that no table can hold


def perform(function: Callable[..., Any], seed: int, trial: Trial) -> Outcome:
    values = {factor: level.value for factor, level in trial.levels.items()}
    started, returned = time.process_time(), False
    with as_one_of_many(), collected() as heard:
        try:
            results = function(trial.generator(seed), **values)
            returned = True
            found: dict[str, Any] = {"results": _plain(results, trial)}
        except (Exception, SystemExit) as error:
            frames = error.__traceback__.tb_next if error.__traceback__ else None
            found = {
                "error": f"{type(error).__name__}: {error}",
                "traceback": "" if returned else "".join(traceback.format_tb(frames)),
                "malformed": returned,
            }
    warning = "\n".join(dict.fromkeys(f"{kind.__name__}: {text}" for kind, text in heard)) or None
    return Outcome(**found, warning=warning, cpu_seconds=time.process_time() - started)


def _plain(results: Any, trial: Trial) -> dict[str, Any]:
    if not isinstance(results, Mapping | pd.Series):
        raise TypeError(
            "trial must return a dict of numbers, such as {'bias': 0.1}, "
            f"not {type(results).__name__}."
        )
    plain = {}
    for name, value in results.items():
        if not isinstance(name, str):
            raise TypeError(f"trial must name its results with text, not {name!r}.")
        if name in OWN_COLUMNS or name in trial.levels:
            raise ValueError(f"The table already has a column {name!r}. Rename that result.")
        if getattr(value, "shape", None) == ():
            value = np.asarray(value).item()
        if not (value is None or isinstance(value, str | int) or is_number(value)):
            raise TypeError(
                f"The result {name!r} must be one number, not {type(value).__name__}. "
                "Give each number a name of its own."
            )
        plain[name] = value if value is None or isinstance(value, str | int) else float(value)
    return plain
