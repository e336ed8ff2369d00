"""Rows of totals or averages at the top or foot of a table."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmcmc.inputs.checks import Array

MOST_ROWS = 4
FEWEST_OTHERS = 5
BY_CHANCE = 1e-5
_LABEL = re.compile(
    r"\W*((grand |sub-?)?tota(ls?|le|al)\b.*|(overall |grand )?(sum|mean|average|avg|median)"
    r"|overall|summe|gesamt\w*|insgesamt|mittelwert|durchschnitt|somme|moyenne|suma|promedio|média"
    r"|gemiddelde|итого|всего|среднее|[合总総][计計]|平均)\W*",
    re.IGNORECASE,
)


def summary_rows(
    table: pd.DataFrame, numbers: Mapping[str, Array], response: list[str]
) -> NDArray[np.bool_]:
    """Rows that are labelled as such, or whose `numbers` are those of the others summed up."""
    found, n = np.zeros(len(table), bool), len(table)
    ends = [0, *range(max(n - MOST_ROWS, 1), n)]
    texts = [values for _, values in table.items() if values.dtype.kind in "OU"]
    for labels in (values.array for values in (table.index.get_level_values(0), *texts)):
        for row in (row for row in ends if _is_label(labels[row])):
            # A level that is called "Average" turns up elsewhere too.
            found[row] |= sum(isinstance(one, str) and one == labels[row] for one in labels) == 1
    for count in range(1, min(MOST_ROWS, n - FEWEST_OTHERS) + 1):
        if _sums_up(numbers, response, n - count, slice(n - count)):
            found[n - count :] = True  # any rows after a total are not sites either
    if n > FEWEST_OTHERS:
        found[0] |= _sums_up(numbers, response, 0, slice(1, None))
    return found


def _is_label(cell: object) -> bool:
    return isinstance(cell, str) and bool(_LABEL.fullmatch(cell))


def _sums_up(numbers: Mapping[str, Array], response: list[str], row: int, others: slice) -> bool:
    def chance(name: str) -> float:
        return _chance(float(numbers[name][row]), numbers[name][others])

    is_suspect = any(chance(name) < 0.1 for name in response if name in numbers)
    return is_suspect and bool(np.prod([chance(name) for name in numbers]) < BY_CHANCE)


def _chance(value: float, others: Array) -> float:
    """About how often a site's own value would be, to its last digit, the others' sum or mean."""
    others = others[np.isfinite(others)]
    if len(others) < FEWEST_OTHERS or not 0 < abs(value) < 1e100 or np.abs(others).max() > 1e100:
        return 1.0
    digits = len(np.format_float_positional(value).partition(".")[2])
    tolerance, total = max(0.5001 * 10.0**-digits, 1e-7 * abs(value)), others.sum()
    is_total = abs(value - total) <= tolerance
    if not (is_total or abs(value - total / len(others)) <= tolerance) or value in others:
        return 1.0
    rarity = 1 / len(others) ** 2 if is_total and value > 2 * others.max() > 0 else 1
    return min(rarity * tolerance / max(others.std(), tolerance), 1.0)
