"""Check the rows that a user wants predicted."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.slips.search import caution, new_levels, slips_in_targets
from spmcmc.data.tables import column, require_columns, require_complete
from spmcmc.results.predictor import PARTS, Predictor
from spmcmc.runtime.checks import Mask, rows_at_fault


def require_needs(
    predictor: Predictor,
    table: pd.DataFrame,
    kind: str,
    parts: Collection[str] = PARTS,
    also: Sequence[Any] = (),
) -> None:
    """Name every column that a new table lacks, and any kind of prediction that needs fewer."""
    needed, hint = predictor.needs(kind, parts), ""
    for other in ("latent", "mean"):
        if set(needed) - {*table.columns, *predictor.needs(other, parts)}:
            hint = (
                f" This prediction needs each row's {predictor.sized_by}; kind={other!r} does not."
            )
    require_columns(table, [*needed, *also], "The new table", hint)


def predictable(
    predictor: Predictor,
    table: pd.DataFrame,
    kind: str,
    parts: Collection[str] = PARTS,
    by: str | None = None,
) -> Mask:
    """Which rows to predict: all, but for faulty ones of the model's own table with no response."""
    data, known = predictor.data, np.ones(len(table), dtype=bool)
    require_needs(predictor, table, kind, parts, [by])
    if table is not data.table:
        if table is not predictor.default_table():  # whose slips were named when it was given
            used = predictor.needs(kind, parts)
            labels = set(data.locators) - set(data.system.names)  # an area may well be 999
            numbers = [name for name in used if name not in labels]
            caution(slips_in_targets(table, data.table, data.points, data.system, numbers))
            caution(new_levels(table, data.table, data.formula, used))
        return known
    while (known & ~data.observed).any():
        try:
            predictor.check(table[known], kind, parts)
            if by is not None:
                require_complete(column(table[known], by))
            break
        except ValueError as error:
            faulty = rows_at_fault(error)
            if faulty is None or not (faulty := faulty & ~data.observed[known]).any():
                raise
            known[known] = ~faulty
    return known


def checked_rows(predictor: Predictor, table: pd.DataFrame | None, kind: str) -> pd.DataFrame:
    """The rows that can be predicted. This raises before sampling what would be raised after."""
    table = predictor.default_table() if table is None else table
    table = table[predictable(predictor, table, kind)]
    predictor.check(table, kind, PARTS)
    return table
