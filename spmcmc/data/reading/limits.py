"""Cells such as <0.1, which give only a limit for the value."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.reading.cells import NUMBER, looks_numeric, number_in, tidied
from spmcmc.data.reading.missing import Missing
from spmcmc.runtime.checks import is_number, listed, row_error, rows

_SIGNED = re.compile(r"(?:(<=|=<|[<≤≦⩽＜])|(>=|=>|[>≥≧⩾＞]))\s*(.+)")
_NO_LIMIT = re.compile(
    r"[<≤>≥]=?\s*[^\W\d].*|n\W?d\W?|b\W?d\W?l\W?|b?l?lo[dq]|[mr]?dl|nil|none|trace"
    r"|(?:non|not|un)\W?detect\w*|below\b.*",
    re.IGNORECASE,
)
_SIGNS = {"left": "<", "right": ">", "": ""}


def flag_name(name: str) -> str:
    """The column that says which values of this one are only limits."""
    return f"{name}_censored"


def split(cell: Any) -> tuple[str, Any]:
    """The side on which a cell is censored, or "", and the cell without its sign."""
    cell = tidied(cell)
    signed = _SIGNED.fullmatch(cell) if isinstance(cell, str) else None
    if signed and looks_numeric(rest := tidied(signed[3])) and "inf" not in rest.lower():
        return "left" if signed[1] else "right", rest
    return "", cell


def is_limit(cell: Any) -> bool:
    return bool(split(cell)[0])


def lacks_limit(cell: Any) -> bool:
    """Whether it is a non-detect such as ND or <LOD."""
    return isinstance(cell, str) and bool(_NO_LIMIT.fullmatch(tidied(cell)))


def _readings(cell: Any) -> dict[str, float]:
    """Its number under each decimal mark that fits."""
    if not isinstance(rest := split(cell)[1], str):
        return {}
    return {mark: number_in(rest, mark) for mark in NUMBER if NUMBER[mark].fullmatch(rest)}


def is_ambiguous(cell: Any) -> bool:
    return len(set(_readings(cell).values())) > 1


def mark_for(cells: Sequence[Any], shown: str | None) -> str | None:
    """The decimal mark of any cells such as 1,234, or None if that is in doubt.

    `shown` is the mark that the rest of the file proves, or "" if 1.234 is not about one by
    default. Limits are often typed by hand, so their marks alone never make 1,234 a thousand.
    """
    plain: set[str] = set()
    typed: set[str] = set()
    doubtful: set[str] = set()
    for cell in cells:
        if len(readings := _readings(cell)) == 1:
            (typed if is_limit(cell) else plain).update(readings)
        elif len(set(readings.values())) > 1:
            doubtful.add("," if "," in cell else ".")
    if not doubtful:
        return "."
    plain = plain or ({shown} if shown else set())
    proven = plain | typed or ({"."} if shown is None else set())
    return proven.pop() if len(proven) == 1 and (plain or doubtful == proven) else None


def in_doubt(name: str, cells: Sequence[Any]) -> str:
    return (
        f"{next(filter(is_ambiguous, cells))!r} in column {name!r} is ambiguous: the mark could "
        "be for decimals or thousands."
    )


def _number(cell: Any, mark: str) -> float:
    readings = _readings(cell)
    return readings.get(mark, next(iter(readings.values()), math.nan))


def with_point(cell: Any, mark: str) -> Any:
    """A number or a limit in text, as Python would write it. Anything else is left alone."""
    return f"{_SIGNS[split(cell)[0]]}{_number(cell, mark)}" if _readings(cell) else cell


def with_flags(
    table: pd.DataFrame, name: str, missing: Missing, decimal: str | None = None
) -> pd.DataFrame:
    """A copy in which this column holds numbers, and the next says which are limits."""
    if (flag := flag_name(name)) in table.columns:
        raise ValueError(
            f"The table already has a column {flag!r}, which is the name for the one that marks "
            f"the limits in {name!r}. Rename it."
        )
    codes, distinct = pd.factorize(table[name].astype(object).to_numpy())
    cells = [*map(tidied, distinct), ""]  # the last is for the code −1, which is a missing value
    if not (mark := decimal or mark_for(cells, None)):
        raise ValueError(
            f"{in_doubt(name, cells)} Write the numbers with decimal points only, or read the "
            "file with decimal='.' or decimal=','."
        )
    numbers = np.array([_value(cell, mark) for cell in cells])
    absent = [missing.matches(cell) or missing.matches_among_numbers(cell) for cell in cells]
    if (unread := np.isnan(numbers) & ~np.array(absent)).any():
        found, chosen = [cells[i] for i in np.flatnonzero(unread)], unread[codes]
        remedy = "Correct those values, or leave them empty."
        if any(map(lacks_limit, found)):
            remedy = "The limit must be given: write each non-detect with its own, as in '<0.1'."
        raise row_error(
            chosen,
            f"Column {name!r} must hold numbers, or limits such as '<0.1' and '>500', but has "
            f"{listed(found, 3)} in {rows(table.index, chosen)}. {remedy}",
        )
    result = table.copy()
    result[name] = numbers[codes]
    sides = np.array([split(cell)[0] for cell in cells], dtype=object)
    result.insert(list(table.columns).index(name) + 1, flag, sides[codes])
    return result


def _value(cell: Any, mark: str) -> float:
    return float(cell if is_number(cell) else _number(str(cell), mark))
