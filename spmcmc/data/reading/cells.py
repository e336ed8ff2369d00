"""One cell of a file: its text tidied, and the number it spells in either convention."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

Row = tuple[int, Sequence[Any]]  # its line number, and its cells
_INVISIBLE = " \t\r\n\xa0\u200b\u202f\ufeff"
_FROM_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_SPACERS = " \xa0\u2009\u202f'’"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    plain = rf"(?:[0-9]+(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[+-]?[0-9]+)?"
    # No exponent follows thousands, so 1.234e5 has one reading.
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{thousands}{_SPACERS}][0-9]{{3}})+(?:[{decimal}][0-9]*)?"
    return re.compile(rf"[-+−]?(?:{plain}|{grouped}|inf|infinity)", re.IGNORECASE)


NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", "," + _SPACERS),
    ",": str.maketrans("−,", "-.", "." + _SPACERS),
}
# Postcodes and long serial numbers would lose digits as numbers.
CODE = re.compile(r"0[0-9]+|[0-9]{19,}")
_FORTRAN = re.compile(r"[-+]?(?:[0-9]*\.[0-9]*d[-+]?|[0-9]+d[-+])[0-9]+", re.IGNORECASE)


def tidied(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    text = cell.strip(_INVISIBLE)
    if text.isascii():
        return text
    narrow = text.translate(_FROM_FULL_WIDTH)
    return narrow if looks_numeric(narrow) else unicodedata.normalize("NFC", text)


def looks_numeric(cell: Any) -> bool:
    if isinstance(cell, str):
        return any(pattern.fullmatch(cell) for pattern in NUMBER.values())
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def number_in(text: str, decimal: str) -> float:
    """The value of text that matches ``NUMBER[decimal]``."""
    text = text.translate(_TO_PYTHON[decimal])
    return int(text) if text.lstrip("+-").isdigit() and len(text) < 19 else float(text)


def without_fortran_exponent(text: str) -> str:
    return text.lower().replace("d", "e") if _FORTRAN.fullmatch(text) else text


def is_filled(cells: Sequence[Any]) -> bool:
    return any(tidied(cell) != "" for cell in cells)
