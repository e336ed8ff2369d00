"""The values that a map assumes for the columns that the user has not set."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.geo.rasters import is_raster
from spmcmc.data.model_data import ModelData
from spmcmc.data.tables import as_numbers, column, holds_numbers
from spmcmc.results.predictor import Predictor
from spmcmc.runtime.checks import is_number

NEW_LEVEL = "(new)"
FEW_VALUES = 12  # a column with no more is given one of them


def unit_sizes(predictor: Predictor) -> dict[str, float]:
    """The values that make a count into a rate: one trial, one unit of exposure, and no offset."""
    formula, units = predictor.data.formula, {}
    if predictor.size_column and predictor.sized_by != "weights":
        units[predictor.size_column] = 1.0
    for offset in formula.offsets if predictor.family else ():
        if len(offset.names) == 1 and offset.names[0] not in formula.factor_columns:
            for value in (1.0, 0.0):
                with contextlib.suppress(ValueError):
                    if offset.numbers(pd.DataFrame({offset.names[0]: [value]}))[0] == 0:
                        units[offset.names[0]] = value
                        break
    return units


def assumed(
    predictor: Predictor, wanted: Sequence[str], at: Mapping[str, Any]
) -> tuple[dict[str, Any], str]:
    """A value or raster for each of these columns, and the words that state them."""
    data, units, values, words = predictor.data, unit_sizes(predictor), {}, []
    grouped = {name for grouping in data.formula.groupings for name in grouping.columns}
    for name in wanted:
        if name in at:
            values[name] = at[name]
        elif name in predictor.own_columns(["smooth"]):
            raise ValueError(f"The basis reads the column {name!r}, so give its raster in at.")
        elif name in units:
            values[name] = units[name]
            continue
        elif name in grouped and name not in data.formula.factor_columns:
            values[name] = NEW_LEVEL
            words.append(f"a new {name}")
            continue
        else:
            values[name] = _typical(data, name)
        if not is_raster(values[name]):
            words.append(f"{name} = {_shown(values[name])}")
    return values, ", ".join(words)


def _typical(data: ModelData, name: str) -> Any:
    """The last time, the commonest label, or the median."""
    values = column(data.rows, name)
    if data.clock and name == data.clock.name:
        return values.iloc[data.clock.times(data.rows).argmax()]
    if name in data.formula.label_columns() or not holds_numbers(values):
        return values.value_counts().index[0]
    numbers = as_numbers(values)
    if len(np.unique(numbers)) <= FEW_VALUES:
        return values.iloc[np.argsort(numbers)[len(numbers) // 2]]
    # Rounded to a hundredth of its spread, so that the title states it exactly.
    middle, digits = np.median(numbers), 1 - int(np.floor(np.log10(numbers.std())))
    rounded = round(float(middle), digits)
    return rounded if numbers.min() <= rounded <= numbers.max() else middle


def _shown(value: Any) -> str:
    return f"{value:.7g}" if is_number(value) else str(value).removesuffix(" 00:00:00")
