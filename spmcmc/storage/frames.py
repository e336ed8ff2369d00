"""A DataFrame as plain numeric arrays and a JSON description, keeping its index and types.

The attribute `table` of `/data` is JSON with each column's `name` and `dtype`. Numbers are stored
as 64-bit values, and times as integers. A column of geometry is stored as codes into `wkb`, a list
of shapes in hexadecimal well-known binary, with its `crs` as well-known text. Any other column is
stored as codes into its `levels`, with −1 for missing. A categorical also has `ordered` and
`levels_dtype`, and an Arrow dictionary is stored as a categorical. A level that JSON lacks is an
object with one tag: `datetime`, `date`, `time`, `timedelta`, `duration`, `period`, `interval`,
`decimal`, `complex`, `integer`, `bytes`, `tuple`, `list` or `dict`. Arrays come back as lists, and
a column whose type pandas cannot make from its name, such as an Arrow list, comes back as Python
objects. Objects that have no plain form, such as geometries, are kept as text, as were period
categories in version 1. Prediction matches such levels by their text, so your original table still
serves as `new`.
"""

import contextlib
import datetime
import decimal
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmcmc.data.geo.libraries import library
from spmcmc.data.geo.shapes import as_geometry, is_geometry
from spmcmc.data.tables import as_categories, is_dictionary
from spmcmc.runtime.checks import Indices

Arrays = dict[str, NDArray[Any]]

# The types that JSON lacks, most specific first, and how each is read from its text.
_FROM_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "datetime": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, pd.Timedelta),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "complex": (complex, complex),
}
_FROM_CONTENT: dict[str, Callable[[Any], Any]] = {
    "tuple": tuple,
    "list": list,
    "dict": dict,
    "bytes": bytes.fromhex,
    "integer": lambda digits: int(digits, 16),
    "interval": lambda parts: pd.Interval(*parts),
    "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    "duration": lambda parts: datetime.timedelta(*parts),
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
    kept = object if levels[0].dtype == object else None  # or older pandas would infer, and warn
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0], kept)
    return pd.DataFrame(pd.concat(columns, axis=1)).set_axis(index)


def _encode(values: pd.Series) -> tuple[NDArray[Any], dict[str, Any]]:
    dtype, entry = values.dtype, {"dtype": str(values.dtype)}
    if is_dictionary(values):
        return _encode(pd.Series(as_categories(values)))
    if isinstance(dtype, pd.CategoricalDtype):
        return values.cat.codes.to_numpy(np.int32), {
            **entry,
            "levels": [_tagged(level) for level in dtype.categories],
            "levels_dtype": str(dtype.categories.dtype),
            "ordered": dtype.ordered,
        }
    if is_geometry(dtype):
        crs, shapes = values.array.crs, np.asarray(values.array, dtype=object)
        codes, texts = pd.factorize(library("shapely").to_wkb(shapes, hex=True))
        return codes.astype(np.int32), {**entry, "wkb": list(texts), "crs": crs and crs.to_wkt()}
    if dtype.kind == "f":
        return values.to_numpy(np.float64, na_value=np.nan), entry
    if isinstance(dtype, np.dtype) and dtype.kind in "biumM":
        return values.to_numpy().astype(np.uint64 if dtype.kind == "u" else np.int64), entry
    codes, distinct = _factorised(values)
    levels = [_tagged(level) for level in distinct]
    is_lossy = any(isinstance(a, str) and a is not b for a, b in zip(levels, distinct, strict=True))
    if is_lossy and len(levels) < np.count_nonzero(codes >= 0):
        with contextlib.suppress(TypeError):  # a factor's levels may sort differently as text
            return _encode(pd.Series(pd.Categorical(values)))
    return codes.astype(np.int32), {**entry, "levels": levels}


def _factorised(values: pd.Series) -> tuple[Indices, list[Any]]:
    """Unlike pandas, this takes lists, tells 1 from True, and reads text beyond a NUL."""
    if values.dtype.kind in "biumM":
        codes, uniques = pd.factorize(values)
        return codes, list(uniques)
    codes, present = np.full(len(values), -1), values.notna().to_numpy()
    cells = list(values[present])
    keys = [cell if type(cell) is str else (json.dumps(_tagged(cell)),) for cell in cells]
    distinct = dict(zip(keys, cells, strict=True))
    position = {key: code for code, key in enumerate(distinct)}
    codes[present] = [position[key] for key in keys]
    return codes, list(distinct.values())


def _decode(array: NDArray[Any], entry: dict[str, Any]) -> pd.Series:
    name, dtype = _untagged(entry["name"]), entry["dtype"]
    if "wkb" in entry:
        shapes = library("shapely").from_wkb([*entry["wkb"], None], on_invalid="ignore")
        return pd.Series(as_geometry(shapes[array], entry["crs"]), name=name)
    if "levels" not in entry:
        is_time = dtype.startswith(("datetime64", "timedelta64"))
        return _as_dtype(pd.Series(array.view(dtype) if is_time else array, name=name), dtype)
    levels = [_untagged(level) for level in entry["levels"]]
    if dtype == "category" or dtype.startswith("dictionary<"):  # Arrow's, in version 1
        own = _as_dtype(pd.Series(levels, dtype=object), entry.get("levels_dtype"))
        if own.duplicated().any():  # different objects with the same text
            merged = np.append(pd.factorize(own)[0], -1)
            array, own = merged[array], own.drop_duplicates()
        ordered = entry.get("ordered", "ordered=1" in dtype)
        categories = pd.Index(own, dtype=own.dtype)
        return pd.Series(pd.Categorical.from_codes(array, categories, ordered), name=name)
    values = pd.Series([*levels, np.nan], dtype=object, name=name).take(array)
    return _as_dtype(values.reset_index(drop=True), dtype)


def _as_dtype(values: pd.Series, dtype: str | None) -> pd.Series:
    try:
        return values.infer_objects() if dtype in ("str", None) else values.astype(dtype)
    except Exception:  # one of another package, or one that pandas cannot make from its name
        return values


def _tagged(value: Any) -> Any:
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Series([value])[0]
    elif isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, int) and value.bit_length() > 1000:  # Python limits decimal digits
        return {"integer": hex(value)}
    if value is None or value is pd.NA or isinstance(value, int | float):
        return None if value is pd.NA else value
    if isinstance(value, pd.Interval):
        return {"interval": [_tagged(value.left), _tagged(value.right), value.closed]}
    if isinstance(value, pd.Period):
        return {"period": [value.ordinal, value.freqstr]}
    if type(value) is datetime.timedelta:
        return {"duration": [value.days, value.seconds, value.microseconds]}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, np.ndarray):
        return _tagged(value.tolist())
    if isinstance(value, tuple | list | dict):
        tag = next(kind for kind in (tuple, list, dict) if isinstance(value, kind)).__name__
        items = value.items() if isinstance(value, dict) else value
        return {tag: [_tagged(item) for item in items]}
    name = next((tag for tag, (kind, _) in _FROM_TEXT.items() if isinstance(value, kind)), None)
    return str(value) if name is None else {name: str(value)}


def _untagged(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag in _FROM_TEXT:
        return _FROM_TEXT[tag][1](content)
    return _FROM_CONTENT[tag](list(map(_untagged, content)) if type(content) is list else content)
