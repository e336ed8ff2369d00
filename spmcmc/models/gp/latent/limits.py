"""The `censored` argument."""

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
    if len(names := data.formula.response_columns) == 1:
        raw = pd.to_numeric(data.rows[names[0]], errors="coerce").to_numpy(float)
        if (np.diff(data.y[np.argsort(raw)]) < 0).any():
            raise ValueError(
                f"With censored=, the response must rise with {names[0]!r}, or a limit would "
                f"change sides, but {response} does not. Use {names[0]} or its logarithm."
            )
    return family
