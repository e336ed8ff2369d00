"""Rows of totals or averages at the top or foot of a table."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from spmcmc.runtime.checks import Array, Mask

MOST_ROWS = 4
MOST_STATISTICS = 10
FEWEST_OTHERS = 5
BY_CHANCE = 1e-5
_LABEL = re.compile(
    r"\W*((grand |sub-?)?tota(ls?|le|al)\b.*|(overall |grand )?(sum|mean|average|avg|median)"
    r"|overall|summe|gesamt\w*|insgesamt|mittelwert|durchschnitt|somme|moyenne|suma|promedio|média"
    r"|gemiddelde|итого|всего|среднее|[合总総][计計]|平均)\W*",
    re.IGNORECASE,
)
# These could name a site, so the numbers must agree too.
_HINT = re.compile(
    r"\b(totals?|sum|mean|average|avg|median|all|overall|count|std?|stdev|sd|(min|max)(imum)?)\b"
    r"|^(25|50|75)%$",
    re.IGNORECASE,
)
_TOTAL = re.compile(r"\b(sub)?total\b", re.IGNORECASE)


def summary_rows(table: pd.DataFrame, numbers: Mapping[str, Array], response: list[str]) -> Mask:
    """Rows that are labelled as such, or whose `numbers` are those of the others summed up."""
    found, n = np.zeros(len(table), bool), len(table)
    ends = [0, *range(max(n - MOST_ROWS, 1), n)]
    texts = [values for _, values in table.items() if values.dtype.kind in "OU"]
    for labels in (values.array for values in (table.index.get_level_values(0), *texts)):
        for row in (row for row in ends if _is_label(labels[row])):
            # A level that is called "Average" turns up elsewhere too.
            found[row] |= sum(isinstance(one, str) and one == labels[row] for one in labels) == 1
        start = n
        while start > max(n - MOST_STATISTICS, FEWEST_OTHERS) and _has(_HINT, labels[start - 1]):
            start -= 1
        is_block = start < n and not _has(_HINT, labels[start - 1])
        if is_block and len(set(labels[start:])) == n - start:
            found[start:] |= any(_summarises(numbers[k], start) for k in response if k in numbers)
        if found[-1] and _has(_TOTAL, labels[-1]):  # a spreadsheet's subtotals end with a total
            named = np.array([_has(_TOTAL, one) for one in labels])
            found |= named & (2 * named.sum() < n)
    for count in range(1, min(MOST_ROWS, n - FEWEST_OTHERS) + 1):
        if _sums_up(numbers, response, n - count, slice(n - count)):
            found[n - count :] = True  # any rows after a total are not sites either
    if n > FEWEST_OTHERS:
        found[0] |= _sums_up(numbers, response, 0, slice(1, None))
    return found


def _is_label(cell: object) -> bool:
    return isinstance(cell, str) and bool(_LABEL.fullmatch(cell))


def _has(pattern: re.Pattern[str], cell: object) -> bool:
    return isinstance(cell, str) and bool(pattern.search(cell))


def _summarises(values: Array, start: int) -> bool:
    """Whether a value from `start` on is, to its last digit, a statistic of those before."""
    if not (np.abs(values) < 1e100).all():
        return False
    others = values[:start]
    known = np.array([f(others) for f in (np.sum, np.mean, np.median, np.min, np.max)])
    known = np.append(known, others.std(ddof=1))
    rare = (one for one in values[start:] if np.count_nonzero(others == one) <= 1 + start // 100)
    return any(np.abs(known - value).min() <= _tolerance(value) for value in rare)


def _tolerance(value: float) -> float:
    digits = len(np.format_float_positional(value).partition(".")[2])
    return max(0.5001 * 10.0**-digits, 1e-7 * abs(value))


def _sums_up(numbers: Mapping[str, Array], response: list[str], row: int, others: slice) -> bool:
    def chance(name: str) -> float:
        return _chance(float(numbers[name][row]), numbers[name][others], name in response)

    is_suspect = any(chance(name) < 0.1 for name in response if name in numbers)
    return is_suspect and bool(np.prod([chance(name) for name in numbers]) < BY_CHANCE)


def _chance(value: float, others: Array, may_recur: bool) -> float:
    """About how often a site's own value would be, to its last digit, the others' sum or mean."""
    others = others[np.isfinite(others)]
    if len(others) < FEWEST_OTHERS or not 0 < abs(value) < 1e100 or np.abs(others).max() > 1e100:
        return 1.0
    tolerance, total = _tolerance(value), others.sum()
    is_total = abs(value - total) <= tolerance
    if not (is_total or abs(value - total / len(others)) <= tolerance):
        return 1.0
    if (share := float(np.mean(others == value))) > 0:  # on a grid, coordinates are their own mean
        return share if may_recur else 1.0
    rarity = 1 / len(others) ** 2 if is_total and value > 2 * others.max() > 0 else 1
    return min(rarity * tolerance / max(others.std(), tolerance), 1.0)
