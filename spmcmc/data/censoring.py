"""Responses that are known only to lie below or above a limit."""

import numpy as np
import pandas as pd

from spmcmc.data.reading.cells import looks_numeric, tidied
from spmcmc.data.reading.limits import flag_name, is_limit, lacks_limit, with_flags
from spmcmc.data.reading.missing import Missing
from spmcmc.data.tables import column, holds_numbers
from spmcmc.runtime.checks import Array, listed, row_error, rows

__all__ = ["flag_name", "holds_limits", "sides", "with_limits_read"]

_SIDES = {
    **dict.fromkeys(("left", "<", "<=", "≤", "true", "yes", "1", "1.0"), -1.0),
    **dict.fromkeys(("right", ">", ">=", "≥"), 1.0),
    **dict.fromkeys(("", "false", "no", "0", "0.0", "-0.0"), 0.0),
}


def holds_limits(table: pd.DataFrame, name: str) -> bool:
    """Whether the column itself has cells such as <0.1.

    ND or <LOD among numbers counts too, so that `with_limits_read` can ask for the limit.
    """
    if holds_numbers(values := column(table, name)):
        return False
    cells = _distinct(values)[1]
    if any(map(is_limit, cells)):
        return True
    return any(map(lacks_limit, cells)) and any(map(looks_numeric, cells))


def with_limits_read(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A copy with <0.1 as 0.1, and a column `flag_name(name)` of "left", "right" and ""."""
    column(table, name)
    return with_flags(table, name, Missing())


def sides(table: pd.DataFrame, name: str) -> Array:
    """From a column of flags: −1 where the true value is below the response, 1 above, or else 0."""
    codes, cells = _distinct(column(table, name))
    # The code of a missing flag is −1, which takes the last.
    found = np.array([*(_SIDES.get(str(cell).lower(), np.nan) for cell in cells), 0.0])
    if (bad := np.isnan(found)[codes]).any():
        odd = listed((cells[i] for i in np.flatnonzero(np.isnan(found))), 3)
        raise row_error(
            bad,
            f"Column {name!r} must say which rows are censored, but has {odd} in "
            f"{rows(table.index, bad)}. Write 'left', '<', true, yes or 1 where the true value is "
            "below the response, 'right' or '>' where it is above, and false, no, 0 or nothing "
            "where it was measured.",
        )
    return np.asarray(found[codes])


def advice_on_limits(table: pd.DataFrame, name: str) -> str:
    """What to do about a response that `holds_limits`."""
    cells, option = _distinct(column(table, name))[1], name if name.isidentifier() else f'"{name}"'
    start = "To fit limits as censored values, use"
    if any(map(lacks_limit, cells)):
        start = "Write each non-detect with its limit, as in '<0.1', and then use"
    return f"{start} sp.GP(..., censored={name!r}), or --censored {option} on the command line."


def _distinct(values: pd.Series) -> tuple[np.ndarray, list[object]]:
    codes, distinct = pd.factorize(values.astype(object).to_numpy())
    return codes, list(map(tidied, distinct))
