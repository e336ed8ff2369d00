"""Read a table from a file as people save it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

import pandas as pd

from spmcmc.data.frames import is_parquet, parquet_table
from spmcmc.data.reading.archives import ZIP, require_room, unpacked
from spmcmc.data.reading.columns import Column, decimal_mark
from spmcmc.data.reading.decoding import decoded
from spmcmc.data.reading.delimited import text_rows
from spmcmc.data.reading.formats import refuse_other_bytes, refuse_other_text
from spmcmc.data.reading.gslib import gslib_rows
from spmcmc.data.reading.layout import named_columns
from spmcmc.data.reading.missing import Missing
from spmcmc.data.reading.workbooks import workbook_rows
from spmcmc.runtime.checks import existing_file, one_of, suggests_keywords, whole_number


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
) -> pd.DataFrame:
    """Read a CSV, TSV, GSLIB, xlsx or Parquet file. An error asks for any option it needs.

    Parameters
    ----------
    path : path
        The file may be compressed with zip, gzip, bzip2 or xz.
    sheet : str, optional
        The worksheet, if several hold tables.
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
    """
    file = existing_file(path)
    require_room(file.stat().st_size, file.name)
    return parse_table(
        file.read_bytes(), file.name, sheet, encoding, delimiter, decimal, header_line, missing
    )


def parse_table(
    content: bytes,
    name: str,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    missing: Any = None,
) -> pd.DataFrame:
    if decimal is not None:
        one_of(decimal, ".,", "decimal")
    if delimiter is not None and not (isinstance(delimiter, str) and len(delimiter) == 1):
        raise ValueError(f"delimiter must be one character, such as ';', not {delimiter!r}.")
    if header_line is not None:
        whole_number(header_line, "header_line")
    missing = Missing(missing)
    try:
        content = unpacked(content, name)
        if is_parquet(content):
            table = parquet_table(content, name)
            return pd.DataFrame({label: missing.masked(values) for label, values in table.items()})
        if content.startswith(ZIP):
            rows = workbook_rows(content, sheet)
        else:
            refuse_other_bytes(content)
            refuse_other_text(text := decoded(content, encoding))
            if header_line is None and (found := gslib_rows(text)):
                rows, header_line = found, found[0][0]
            else:
                rows, delimiter, header_line = text_rows(text, delimiter, header_line)
        columns = [Column(*named, missing) for named in named_columns(rows, header_line).items()]
        decimal = decimal or decimal_mark(columns, None if delimiter == ";" else ".")
    except ImportError:
        raise
    except ValueError as error:
        raise ValueError(f"Cannot read {name!r}: {error}") from None
    return pd.DataFrame({column.name: column.values(decimal) for column in columns})
