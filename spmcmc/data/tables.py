"""Columns of a user's table as checked arrays."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.frames import from_other_library
from spmcmc.data.geo.shapes import is_geometry, with_one_geometry
from spmcmc.data.reading.files import read_table
from spmcmc.data.reading.limits import is_limit, lacks_limit
from spmcmc.runtime.checks import (
    Array,
    Indices,
    Mask,
    listed,
    nearest_name,
    one_of,
    row_error,
    rows,
)

WIDEST_WEIGHTS = 1e8
CORRECT_THEM = "Correct those values, or leave them empty."
ANSWERS = {"yes": 1.0, "no": 0.0, "true": 1.0, "false": 0.0}


def as_table(data: Any, name: str) -> pd.DataFrame:
    """A DataFrame with text column names. It may share values with `data`: never write to it."""
    if isinstance(data, str | os.PathLike):
        try:
            data = read_table(data)
        except FileNotFoundError as error:
            hint = " A formula goes before the table." * ("~" in os.path.basename(data))
            raise FileNotFoundError(f"{error}{hint}") from None
    elif isinstance(data, Mapping):
        data = _from_columns(data, name)
    elif isinstance(data, pd.Series) and is_geometry(data.dtype):
        data = pd.DataFrame({"geometry": data})
    elif not isinstance(data, pd.DataFrame):
        data = from_other_library(data)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(
            f"{name} must be a pandas DataFrame, a polars or Arrow table, or the path of a file, "
            f"not {type(data).__name__}."
        )
    if len(data) == 0:
        raise ValueError(f"{name} has no rows.")
    table = with_one_geometry(data)
    table.columns = pd.Index([str(label) for label in data.columns])
    return table


def _from_columns(columns: Mapping[Any, Any], name: str) -> pd.DataFrame:
    """Arrays of one shape, as `np.meshgrid` gives, and single values that every row shares."""
    if any(isinstance(values, Mapping | pd.Series) for values in columns.values()):
        return pd.DataFrame(columns)  # matched by their labels
    shapes = {
        key: values.shape if hasattr(values, "shape") else (len(values),)
        for key, values in columns.items()
        if pd.api.types.is_list_like(values) and hasattr(values, "__len__")
    }
    if len(set(shapes.values())) > 1:
        sizes = ", ".join(f"{key!r} has {' × '.join(map(str, s))}" for key, s in shapes.items())
        raise ValueError(
            f"The columns of {name} must have as many values as each other, but {sizes}. For a "
            "grid, give np.meshgrid's arrays, or an xarray Dataset."
        )
    flat = {key: np.ravel(columns[key]) for key, shape in shapes.items() if len(shape) > 1}
    is_one_row = columns and not any(map(pd.api.types.is_list_like, columns.values()))
    return pd.DataFrame({**columns, **flat}, index=pd.RangeIndex(1) if is_one_row else None)


def with_index_columns(table: pd.DataFrame, wanted: Iterable[Any]) -> pd.DataFrame:
    """With any of these that are levels of its index, and not columns, as columns too."""
    levels = [
        name
        for name in wanted
        if isinstance(name, str) and name not in table and table.index.names.count(name) == 1
    ]
    added = {name: table.index.get_level_values(name) for name in levels}
    return table.assign(**added) if added else table


def column(table: pd.DataFrame, name: str) -> pd.Series:
    values = table[one_of(name, table.columns, "column")]
    if isinstance(values, pd.DataFrame):
        raise ValueError(f"The table has {values.shape[1]} columns named {name!r}. Rename them.")
    return values


def require_columns(table: pd.DataFrame, names: Iterable[Any], whose: str, hint: str = "") -> None:
    """Name every absent column at once. Whatever is not text is left to its own check."""
    wanted = dict.fromkeys(name for name in names if isinstance(name, str))
    if not (absent := [name for name in wanted if name not in table.columns]):
        return
    several, spare = len(absent) > 1, [name for name in table.columns if name not in wanted]
    guesses = "".join(
        f" Did you mean {nearest!r}{f' for {name!r}' * several}?"
        for name in absent[:12]
        if (nearest := nearest_name(name, spare) or nearest_name(name, table.columns))
    )
    raise ValueError(
        f"Unknown column{'s' * several} {listed(absent, len(absent))}.{guesses} {whose} lacks "
        f"{'them' if several else 'it'}, and has {listed(table.columns)}.{hint}"
    )


def is_dictionary(values: pd.Series) -> bool:
    """Whether this is Arrow's kind of categorical."""
    return isinstance(values.dtype, pd.ArrowDtype) and str(values.dtype).startswith("dictionary<")


def as_categories(values: pd.Series) -> pd.Categorical:
    """As `pd.Categorical`, which trips over an Arrow dictionary with gaps or in several chunks."""
    if is_dictionary(values):
        values = values.array.__arrow_array__().to_pandas()
    elif values.dtype in (np.float16, np.longdouble):  # pandas has no index of these
        values = values.astype(np.float64)
    elif values.dtype == object and pd.api.types.infer_dtype(values) == "timedelta":
        values = values.infer_objects()  # formulaic would, and so rename the terms, at prediction
    return pd.Categorical(values)


def holds_numbers(values: pd.Series) -> bool:
    kinds = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}
    return pd.api.types.infer_dtype(values, skipna=True) in kinds


def as_numbers(values: pd.Series) -> Array:
    """A column as float64, with NaN where it is missing. Yes and no count as True and False."""
    if isinstance(values.dtype, pd.CategoricalDtype) or is_dictionary(values):
        values = values.astype(object)
    if holds_numbers(values):
        return np.array(values.to_numpy(dtype=np.float64, na_value=np.nan))
    if values.dtype.kind in "mMc":
        raise ValueError(
            f"Column {values.name!r} holds {values.dtype} values. Convert them to real numbers, "
            "such as days since a chosen date."
        )
    cells = values.astype(object).map(str, na_action="ignore")
    numbers = pd.to_numeric(cells, errors="coerce")
    answers = cells.str.strip().str.lower().map(ANSWERS)
    # Among numbers, a "no" may mean that nothing was measured.
    is_yes_or_no = numbers.isna().all() and answers.notna().any()
    numbers = answers if is_yes_or_no else numbers
    text = (numbers.isna() & values.notna()).to_numpy()
    if text.any():
        labels, remedy = values.dropna().unique(), CORRECT_THEM
        if text[0] and text.sum() == 1 and numbers.notna().any():
            if not (is_limit(cells.iloc[0]) or lacks_limit(cells.iloc[0])):
                remedy = "If that first row holds units, delete it. If not, correct the value."
        elif len(labels) == 2 and numbers.isna().all():
            name = values.name if str(values.name).isidentifier() else f"`{values.name}`"
            remedy = (
                f"To count one label as 1 and the other as 0, write I({name} == {labels[0]!r})."
            )
        raise row_error(
            text,
            f"Column {values.name!r} must hold {'yes or no' if is_yes_or_no else 'numbers'}, but "
            f"has {listed(values[text].unique(), 3)} in {rows(values.index, text)}. {remedy}",
        )
    return np.array(numbers.to_numpy(dtype=np.float64, na_value=np.nan))


def require_complete(values: pd.Series) -> pd.Series:
    missing = values.isna().to_numpy()
    if missing.any():
        raise row_error(
            missing,
            f"Column {values.name!r} is missing in {rows(values.index, missing)}. "
            "Fill in the values or drop those rows.",
        )
    return values


def finite_column(table: pd.DataFrame, name: str) -> Array:
    numbers = as_numbers(require_complete(column(table, name)))
    if not np.isfinite(numbers).all():
        raise row_error(
            ~np.isfinite(numbers),
            f"Column {name!r} is infinite in {rows(table.index, ~np.isfinite(numbers))}. "
            "Correct the values or drop those rows.",
        )
    return numbers


def positive_column(
    table: pd.DataFrame, name: str | None, keyword: str, widest: float = WIDEST_WEIGHTS
) -> Array:
    """The column that `keyword` names, or ones."""
    if name is None:
        return np.ones(len(table))
    if not isinstance(name, str):
        raise TypeError(f"{keyword} must be the name of a column of the table.")
    values = finite_column(table, name)
    if (bad := values <= 0).any():
        raise row_error(
            bad,
            f"The {keyword} {name!r} must be positive, but is not in {rows(table.index, bad)}. "
            "Correct the values or drop those rows.",
        )
    if (bad := values <= values.max() / widest).any():
        raise row_error(
            bad,
            f"The {keyword} {name!r} must be within a factor of {widest:g} of the largest, but "
            f"is not in {rows(table.index, bad)}. Correct the values or drop those rows.",
        )
    return values


def positions_by_code(codes: Indices) -> list[Indices]:
    """Where each of 0, 1, ... occurs."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def with_gaps(values: Array, known: Mask) -> Array:
    """Spread along the last axis, with NaN for the rows that are not `known`."""
    if known.all():
        return values
    result = np.full((*values.shape[:-1], len(known)), np.nan)
    result[..., known] = values
    return result
