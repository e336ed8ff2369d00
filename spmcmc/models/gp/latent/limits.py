"""The `censored` argument."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.components.families import Family
from spmcmc.components.measurements import Noise
from spmcmc.data.censoring import flag_name, holds_limits, sides, with_limits_read
from spmcmc.data.formulas.formula import Formula
from spmcmc.data.model_data import ModelData
from spmcmc.data.tables import as_table, require_columns

FEWEST_MEASURED = 3


def with_flag_column(formula: str, data: Any, censored: Any) -> tuple[pd.DataFrame, str]:
    """The table and its column of flags, which is made if `censored` names the response itself."""
    if not isinstance(censored, str):
        raise TypeError(
            "censored must name a column: the response, if it has cells such as '<0.1', or else "
            "one that is true where the response is only an upper limit. It is a "
            f"{type(censored).__name__}."
        )
    table = as_table(data, "data")
    require_columns(table, [censored], "The table")
    if censored not in Formula(formula, table.columns).response_columns:
        return table, censored
    if flag_name(censored) not in table or holds_limits(table, censored):
        table = with_limits_read(table, censored)
    return table, flag_name(censored)


def censor(family: Family | None, data: ModelData, flags: str, weights: str | None) -> Noise:
    family = family or Noise(None, weights)
    if not isinstance(family, Noise):
        raise ValueError(
            f"censored= needs family='gaussian' or 'student_t', not {family.name!r}. For positive "
            "amounts, model their logarithm, as in 'log(z) ~ 1'."
        )
    family.sides, response = sides(data.rows, flags), data.formula.response_name
    if (measured := np.count_nonzero(family.sides == 0)) < FEWEST_MEASURED:
        raise ValueError(
            f"Column {flags!r} leaves {measured} measured values, which cannot show the spread of "
            f"{response}. It must be true where a value is censored. If nearly all are, model "
            "whether each was detected, with family='binomial'."
        )
    names = data.formula.response_columns
    for name in (name for name in names if len(names) == 1 or flag_name(name) == flags):
        rows = data.rows
        raw = pd.to_numeric(rows[name], errors="coerce").astype(float)
        if (data.formula.response(rows.assign(**{name: raw + 1e-6 * raw.abs()})) < data.y).any():
            raise ValueError(
                f"With censored=, the response must rise with {name!r}, or a limit would change "
                f"sides, but {response} does not. Use {name} or its logarithm."
            )
    return family


def slips_in_limits(data: ModelData, flags: str | None) -> Iterator[str]:
    """Limits that `read_table` found but the model is not told of, and the reverse."""
    for name in data.formula.response_columns:
        own = flag_name(name)
        has_limits = own in data.table and data.rows[own].isin(["left", "right"]).any()
        if flags is None and has_limits:
            yield (
                f"Column {own!r} says that some values of {name!r} are only limits, but they are "
                f"being fitted as measurements. Pass censored={name!r}."
            )
        elif flags == own and not has_limits and not sides(data.rows, own).any():
            yield (
                f"No value of {name!r} is a limit, so nothing is censored. If another column "
                "marks the limits, name that one in censored=."
            )
