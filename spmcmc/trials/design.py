"""A factorial design as a list of trials, each with a random stream of its own."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spmcmc.runtime.checks import Specification, is_number

OWN_COLUMNS = ("replicate", "error", "warning")
MOST_TRIALS = 10_000_000


@dataclass(frozen=True)
class Level:
    """`label` goes in the table, `value` to the trial, and `key` into the seed."""

    label: Any
    value: Any
    key: str


@dataclass(frozen=True)
class Trial:
    levels: Mapping[str, Level]
    cell: str  # a digest of the levels, whatever the order of the factors
    replicate: int

    @property
    def name(self) -> str:
        return f"{self.cell}-{self.replicate}"

    @property
    def labels(self) -> dict[str, Any]:
        labels = {factor: level.label for factor, level in self.levels.items()}
        return {**labels, "replicate": self.replicate}

    def generator(self, seed: int) -> np.random.Generator:
        words = [int(self.cell[i : i + 8], 16) for i in range(0, len(self.cell), 8)]
        sequence = np.random.SeedSequence(seed, spawn_key=(*words, self.replicate))
        return np.random.Generator(np.random.PCG64(sequence))


def read_design(design: Any) -> dict[str, list[Level]]:
    if not isinstance(design, Mapping):
        raise TypeError(
            "design must be a dict from each factor to its levels, such as {'n': [20, 40]}, "
            f"not {type(design).__name__}."
        )
    for factor in design:
        if not isinstance(factor, str):
            raise TypeError(f"The name of a factor must be text, not {factor!r}.")
        if factor in OWN_COLUMNS:
            raise ValueError(f"The table has its own column {factor!r}. Rename that factor.")
    return {factor: _levels(factor, levels) for factor, levels in design.items()}


def list_trials(factors: Mapping[str, list[Level]], replicates: int) -> list[Trial]:
    """In the order of the table: the last factor changes fastest, and then the replicate."""
    count = replicates * math.prod(map(len, factors.values()))
    if count > MOST_TRIALS:
        raise ValueError(
            f"This study has {count:,} trials, and the limit is {MOST_TRIALS:,}. "
            "Do more of the work in each trial."
        )
    trials = []
    for combination in itertools.product(*factors.values()):
        levels = dict(zip(factors, combination, strict=True))
        text = json.dumps({factor: level.key for factor, level in levels.items()}, sort_keys=True)
        cell = hashlib.sha256(text.encode()).hexdigest()[:32]
        trials += [Trial(levels, cell, replicate) for replicate in range(replicates)]
    return trials


def _levels(factor: str, given: Any) -> list[Level]:
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise TypeError(f"The levels of {factor!r} must be a list. For one, write [{given!r}].")
    pairs = given.items() if isinstance(given, Mapping) else [(one, one) for one in given]
    levels: dict[str, Level] = {}
    for name, value in pairs:
        label = _label(factor, name)
        key = json.dumps(_canonical(label))
        if key in levels:
            raise ValueError(f"{factor!r} has the level {label!r} twice. Use replicates for that.")
        levels[key] = Level(label, value, key)
    if not levels:
        raise ValueError(f"{factor!r} has no levels. Give it at least one.")
    return list(levels.values())


def _label(factor: str, level: Any) -> Any:
    if isinstance(level, np.generic):
        level = level.item()
    if level is None or isinstance(level, str | int | float):
        return level
    if isinstance(level, tuple | list):
        return tuple(_label(factor, part) for part in level)
    if isinstance(level, Specification) and " at 0x" not in repr(level):
        return repr(level)
    raise TypeError(
        f"A level of {factor!r} is a {type(level).__name__}, which has no lasting name to seed its "
        f"trials with. Name the levels with a dict, as in {{{factor!r}: {{'first': ..., "
        "'second': ...}}."
    )


def _canonical(label: Any) -> Any:
    """1 and 1.0 are one level, so that a list and an array give the same streams."""
    if isinstance(label, tuple):
        return [_canonical(part) for part in label]
    return int(label) if is_number(label) and label % 1 == 0 else label
