"""polars and Arrow tables, and Parquet files, as pandas DataFrames."""

import importlib.util
import io
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.geo.libraries import library
from spmcmc.data.geo.shapes import with_one_geometry
from spmcmc.data.reading.archives import require_room
from spmcmc.runtime.modules import if_imported


class _PyarrowAbsentError(ImportError, ValueError):
    """Also a ValueError, so that whatever reports an unreadable file reports this."""


def from_other_library(data: Any) -> Any:
    """A polars or Arrow table as a DataFrame, and anything else as it is."""
    import narwhals as nw

    arrow = if_imported("pyarrow")
    if arrow and isinstance(data, arrow.Table | arrow.RecordBatch | arrow.RecordBatchReader):
        return _from_arrow(arrow.table(data))
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return data
    if not frame.implementation.is_polars():
        return frame.to_pandas()
    # polars' own to_pandas needs pyarrow.
    return pd.DataFrame({name: _from_polars(frame[name]) for name in frame.columns})


def _from_polars(values: Any) -> pd.Series:
    import narwhals as nw

    kind = values.dtype
    if kind == nw.Enum:
        return pd.Series(pd.Categorical(values.to_list(), list(kind.categories), ordered=True))
    if kind == nw.Categorical:  # its own order depends on what else the program has read
        return pd.Series(pd.Categorical(values.to_list()))
    if kind in (nw.Decimal, nw.Int128, nw.UInt128):
        return pd.Series(np.array(values.to_list(), dtype=np.float64))
    if kind == nw.Datetime and kind.time_zone:
        return pd.Series(values.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(kind.time_zone)
    if kind.is_numeric() or kind in (nw.Date, nw.Datetime, nw.Duration):
        return pd.Series(values.to_numpy())
    return pd.Series(values.to_list())


def _from_arrow(table: Any) -> pd.DataFrame:
    import pyarrow as pa

    for j, own in enumerate(table.schema):  # older versions cannot convert polars' unsigned codes
        if pa.types.is_dictionary(own.type):
            signed = pa.dictionary(pa.int32(), own.type.value_type, own.type.ordered)
            table = table.set_column(j, own.with_type(signed), table[j].cast(signed))
    frame = table.to_pandas(date_as_object=False)
    # pandas stores a column that was made the index under its name.
    if named := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(named)
    for j in range(frame.shape[1]):
        if pd.api.types.infer_dtype(frame.iloc[:, j]) == "decimal":
            frame.isetitem(j, frame.iloc[:, j].to_numpy(dtype=np.float64, na_value=np.nan))
    return frame


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1"


def parquet_table(content: bytes, name: str) -> pd.DataFrame:
    try:
        import pyarrow.parquet
    except ImportError:
        raise _PyarrowAbsentError(
            f"Reading the Parquet file {name!r} needs pyarrow. Run: pip install pyarrow"
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        require_room(file.metadata.num_rows * file.metadata.num_columns, name)
        if b"geo" in (file.schema_arrow.metadata or {}) and importlib.util.find_spec("geopandas"):
            return with_one_geometry(library("geopandas").read_parquet(io.BytesIO(content)))
        table = _from_arrow(file.read())
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is damaged ({error}). Copy it again.") from None
    return table.reset_index(drop=True).rename(columns=str)
