"""The rows of an xlsx workbook."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

from spmcmc.data.reading.cells import Row, is_filled
from spmcmc.runtime.checks import is_number, listed, one_of

# A number format that shows every number with a sign in front, such as "<"0.0
_LIMIT_FORMAT = re.compile(r'["\\ ]*([<>≤≥])[^;]*')


def workbook_rows(content: bytes, sheet: str | None, limits: bool = False) -> list[Row]:
    """With `limits`, a number that its format shows as <0.1 is read as that text."""
    sheets, formulas = _sheets(content, True, limits), _sheets(content, False, False)
    if sheet is None:
        tables = [name for name, rows in sheets.items() if _holds_table(rows)]
        if len(tables) > 1:
            raise ValueError(f"the sheets {listed(tables)} all hold tables. Choose with sheet=.")
        sheet = tables[0] if tables else max(sheets, key=lambda name: len(sheets[name]))
    rows = sheets[one_of(sheet, sheets, "sheet")]
    for line, (values, written) in enumerate(zip(rows, formulas[sheet], strict=True), 1):
        if any(
            value is None and cell is not None for value, cell in zip(values, written, strict=True)
        ):
            raise ValueError(
                f"row {line} has a formula that was never calculated. Open the workbook in a "
                "spreadsheet program and save it again."
            )
    width = max(map(len, rows), default=0)
    padded = ([*cells, *[None] * (width - len(cells))] for cells in rows)
    return [(line, cells) for line, cells in enumerate(padded, 1) if is_filled(cells)]


def _sheets(content: bytes, calculated: bool, limits: bool) -> dict[str, list[list[Any]]]:
    import openpyxl

    def value(cell: Any) -> Any:
        if (
            limits
            and is_number(cell.value)
            and (sign := _LIMIT_FORMAT.fullmatch(cell.number_format))
        ):
            return f"{sign[1]}{cell.value:.16e}"  # which no one could take for thousands
        return "" if cell.value is None and cell.data_type in ("s", "str") else cell.value

    sheets = {}
    try:
        with _quietly():
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=calculated)
            for page in book.worksheets:
                if page.sheet_state == "visible":
                    page.reset_dimensions()  # some programs record the wrong extent
                    sheets[page.title] = [[value(cell) for cell in row] for row in page.rows]
    except Exception as error:  # zip, XML and openpyxl each have their own
        raise ValueError(f"it is damaged, or not an xlsx workbook ({error}).") from None
    return sheets


def _holds_table(rows: list[list[Any]]) -> bool:
    return sum(sum(cell is not None for cell in cells) > 1 for cells in rows) > 1


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Hide openpyxl's warnings about styles and extensions, for which it has no option.

    catch_warnings restores the whole list of filters, which undoes other threads' changes. This
    takes out only the entry that it put in.
    """
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", None, Warning, re.compile(r"openpyxl\."), 0))
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # the filters were reset meanwhile
            filters.remove(entry)
