"""A DataFrame as plain numeric arrays and a JSON description, keeping its index and types."""

from __future__ import annotations

import datetime
import decimal
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]

# The types that JSON lacks, most specific first, and how each is read from its text.
_FROM_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "datetime": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, pd.Timedelta),
    "decimal": (decimal.Decimal, decimal.Decimal),
}


def encode_table(table: pd.DataFrame) -> tuple[Arrays, dict[str, Any]]:
    arrays: Arrays = {}
    description: dict[str, Any] = {"index": [], "column": []}
    index = table.index.set_names(list(range(table.index.nlevels))).to_frame(index=False)
    for part, frame, names in (
        ("index", index, table.index.names),
        ("column", table, table.columns),
    ):
        for j, name in enumerate(names):
            arrays[f"{part}_{j}"], entry = _encode(frame.iloc[:, j])
            description[part].append({"name": _tagged(name), **entry})
    return arrays, description


def decode_table(arrays: Mapping[str, NDArray[Any]], description: dict[str, Any]) -> pd.DataFrame:
    levels, columns = (
        [_decode(arrays[f"{part}_{j}"], entry) for j, entry in enumerate(description[part])]
        for part in ("index", "column")
    )
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    return pd.concat(columns, axis=1).set_axis(index)


def _encode(values: pd.Series) -> tuple[NDArray[Any], dict[str, Any]]:
    dtype, entry = values.dtype, {"dtype": str(values.dtype)}
    if isinstance(dtype, pd.CategoricalDtype):
        levels = [_tagged(level) for level in dtype.categories]
        return values.cat.codes.to_numpy(np.int32), {
            **entry,
            "levels": levels,
            "ordered": dtype.ordered,
        }
    if dtype.kind == "f":
        return values.to_numpy(np.float64, na_value=np.nan), entry
    if isinstance(dtype, np.dtype) and dtype.kind in "biumM":
        return values.to_numpy().astype(np.uint64 if dtype.kind == "u" else np.int64), entry
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:  # lists and the like, which no formula can use
        codes, distinct = pd.factorize(values.map(str, na_action="ignore"))
    return codes.astype(np.int32), {**entry, "levels": [_tagged(level) for level in distinct]}


def _decode(array: NDArray[Any], entry: dict[str, Any]) -> pd.Series:
    name, dtype = _untagged(entry["name"]), entry["dtype"]
    if "levels" not in entry:
        is_time = dtype.startswith(("datetime64", "timedelta64"))
        return _as_dtype(pd.Series(array.view(dtype) if is_time else array, name=name), dtype)
    levels = [_untagged(level) for level in entry["levels"]]
    if dtype == "category":
        return pd.Series(pd.Categorical.from_codes(array, levels, entry["ordered"]), name=name)
    values = pd.Series([*levels, np.nan], dtype=object, name=name).take(array)
    values = values.reset_index(drop=True)
    return values.infer_objects() if dtype == "str" else _as_dtype(values, dtype)


def _as_dtype(values: pd.Series, dtype: str) -> pd.Series:
    try:
        return values.astype(dtype)
    except (TypeError, ValueError, ImportError):  # one that belongs to another package
        return values


def _tagged(value: Any) -> Any:
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, pd.Interval):
        return {"interval": [_tagged(value.left), _tagged(value.right), value.closed]}
    if isinstance(value, tuple):
        return {"tuple": [_tagged(item) for item in value]}
    tag = next((tag for tag, (kind, _) in _FROM_TEXT.items() if isinstance(value, kind)), None)
    return str(value) if tag is None else {tag: str(value)}


def _untagged(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "interval":
        return pd.Interval(*map(_untagged, content))
    return tuple(map(_untagged, content)) if tag == "tuple" else _FROM_TEXT[tag][1](content)
