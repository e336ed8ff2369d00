"""Read a table from a file as people save it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from spmcmc.data.frames import is_parquet, parquet_table
from spmcmc.data.geo.shapes import geometry_name
from spmcmc.data.reading.archives import ZIP, require_room, unpacked
from spmcmc.data.reading.cells import Row, tidied
from spmcmc.data.reading.columns import Column, decimal_mark, proven_mark
from spmcmc.data.reading.decoding import decoded
from spmcmc.data.reading.delimited import text_rows
from spmcmc.data.reading.formats import IsVectorFile, refuse_other_bytes, refuse_other_text
from spmcmc.data.reading.gslib import gslib_rows
from spmcmc.data.reading.layout import named_columns
from spmcmc.data.reading.limits import is_limit, with_flags
from spmcmc.data.reading.missing import Missing
from spmcmc.data.reading.vectors import vector_table
from spmcmc.data.reading.workbooks import workbook_rows
from spmcmc.runtime.alerts import DataWarning, warn
from spmcmc.runtime.checks import existing_file, listed, one_of, suggests_keywords, whole_number


@suggests_keywords
def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    missing: Iterable[object] | None = None,
    censored: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, GSLIB, xlsx or Parquet file. An error asks for any option it needs.

    A GIS file of points or polygons, such as a GeoPackage or shapefile, gives a GeoDataFrame.

    Parameters
    ----------
    path : path
        The file may be compressed with zip, gzip, bzip2 or xz.
    sheet : str, optional
        The worksheet or GIS layer, if several hold tables.
    encoding : str, optional
        Such as "cp1250", for a file that is not Unicode.
    delimiter : str, optional
        The character between cells.
    decimal : {".", ","}, optional
        The decimal mark.
    header_line : int, optional
        The line, counting from 1, that has the column names.
    missing : list, optional
        The cells that mean a missing value, such as ``["NA", -9999]``, in place of the usual
        spellings. A number matches however it is written. An empty cell is always missing.
    censored : str or list of str, optional
        Columns in which cells such as ``<0.1`` and ``>500`` are limits. Each becomes numbers, and
        a column such as ``Cd_censored`` follows it, which holds "left", "right" or "".

    Examples
    --------
    >>> sp.datasets.baltimore().to_csv("homes.csv", sep=";", decimal=",", index=False)
    >>> sp.read_table("homes.csv").shape
    (211, 7)
    """
    file = existing_file(path)
    require_room(file.stat().st_size, file.name)
    options = sheet, encoding, delimiter, decimal, header_line, missing, censored
    return parse_table(file.read_bytes(), file.name, *options, path=file)


def parse_table(
    content: bytes,
    name: str,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    missing: Any = None,
    censored: Any = None,
    path: Path | None = None,
) -> pd.DataFrame:
    if decimal is not None:
        one_of(decimal, ".,", "decimal")
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1):
        raise ValueError(f"delimiter must be one character, such as ';', not {delimiter!r}.")
    if header_line is not None:
        whole_number(header_line, "header_line")
    absent, named = Missing(missing), _names(censored)
    try:
        try:
            if (inner := unpacked(content, name)) is not content:
                content, path = inner, None
            table, found, decimal = _table(
                content, name, sheet, encoding, delimiter, decimal, header_line, absent, named
            )
        except IsVectorFile as kind:
            table = vector_table(path or content, str(kind), sheet, encoding, absent)
            found = dict(table.items())
        _mind_dropped_limits(found, absent, named)
        # Whatever was declared missing has gone already.
        rest = Missing(None if missing is None else [])
        for label in named:
            table = with_flags(table, one_of(label, found, "censored column"), rest, decimal)
    except ImportError:
        raise
    except ValueError as error:
        raise ValueError(f"Cannot read {name!r}: {error}") from None
    return table


def _table(
    content: bytes,
    name: str,
    sheet: str | None,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    header_line: int | None,
    absent: Missing,
    censored: list[str],
) -> tuple[pd.DataFrame, Any, str | None]:
    """The table, its cells as they were found, and any decimal mark that is still in them."""
    if is_parquet(content):
        found: Any = parquet_table(content, name)
        table = pd.DataFrame({label: absent.masked(values) for label, values in found.items()})
        for label in table.columns.difference(censored) if decimal else ():
            table[label] = _respelt(table[label], decimal)
        name_of_shapes = geometry_name(table)
        return table.set_geometry(name_of_shapes) if name_of_shapes else table, found, decimal
    if content.startswith(ZIP):
        rows = workbook_rows(content, sheet, bool(censored))
    else:
        rows, delimiter, header_line = _rows(content, encoding, delimiter, header_line)
    found = named_columns(rows, header_line)
    columns = [Column(label, cells, absent) for label, cells in found.items()]
    return _typed(columns, decimal, delimiter, censored), found, None


def _names(censored: Any) -> list[str]:
    if censored is None:
        return []
    names = list(censored) if pd.api.types.is_list_like(censored) else [censored]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"censored must be a column's name, or a list of names, not {censored!r}.")
    return list(dict.fromkeys(names))


def _rows(
    content: bytes, encoding: str | None, delimiter: str | None, header_line: int | None
) -> tuple[list[Row], str | None, int | None]:
    refuse_other_bytes(content)
    refuse_other_text(text := decoded(content, encoding))
    if header_line is None and (found := gslib_rows(text)):
        return found, delimiter, found[0][0]
    return text_rows(text, delimiter, header_line)


def _typed(
    columns: list[Column], given: str | None, delimiter: str | None, censored: list[str]
) -> pd.DataFrame:
    decimal = given or decimal_mark(columns, None if delimiter == ";" else ".")

    def values(column: Column) -> Any:
        if column.name not in censored and not column.has_limits():
            return column.values(decimal)
        shown = proven_mark(columns) or ("" if delimiter == ";" else None)
        return column.with_limits(decimal, given, shown)

    return pd.DataFrame({column.name: values(column) for column in columns})


def _respelt(values: pd.Series, decimal: str | None) -> Any:
    """A column that is already typed, with any numbers among limits in one reading."""
    if pd.api.types.infer_dtype(values) != "string":
        return values
    column = Column(str(values.name), values.fillna("").tolist(), Missing([]))
    return column.with_limits(".", decimal, None) if column.has_limits() else values


def _mind_dropped_limits(columns: Any, missing: Missing, censored: list[str]) -> None:
    """Leaving out the lowest values biases a fit, so it is never done silently."""
    declared = set(filter(is_limit, missing.spellings))
    for name, cells in columns.items() if declared else ():
        if dropped := sorted(declared & {tidied(one) for one in cells if isinstance(one, str)}):
            start = f"missing= lists {listed(dropped, 3)}"
            if name in censored:
                raise ValueError(
                    f"{start}, which is a limit in the censored column {name!r}. Take it out of "
                    "missing=."
                )
            warn(
                f"{start}, so column {name!r} loses its most extreme values, which biases a fit. "
                f"To keep them, take that out of missing= and give censored={name!r}.",
                DataWarning,
            )
