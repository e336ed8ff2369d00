"""A file's cells as typed columns: numbers in either convention, truth values, text or missing."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

MISSING = frozenset(("", "na", "n/a", "n.a.", "<na>", "#n/a", "#na", "nan", "-nan", "null", "\\n"))
# Among text these could be real labels.
MISSING_AMONG_NUMBERS = frozenset(
    (
        *("none", "missing", "nil", "nodata", "no data", "n/d", "n.d.", "?", ".", "..", "-", "--"),
        *("–", "—", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "#nv"),
    )
)
_TRUTH = {"true": True, "false": False}
_INVISIBLE = " \t\r\n\xa0\u200b\u202f\ufeff"
_FROM_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_SPACERS = " \xa0\u2009\u202f'’"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands}{_SPACERS}][0-9]{{3}})+"
    digits = rf"(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:e[+-]?[0-9]+)?"
    return re.compile(rf"[-+−]?(?:{digits}|inf|infinity)", re.IGNORECASE)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", "," + _SPACERS),
    ",": str.maketrans("−,", "-.", "." + _SPACERS),
}
# Postcodes and long serial numbers would lose digits as numbers.
_CODE = re.compile(r"0[0-9]+|[0-9]{19,}")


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
        return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())
    return isinstance(cell, int | float) and not isinstance(cell, bool)


class Column:
    """Works on the distinct cells. `marks` has the decimal marks under which all are numbers."""

    def __init__(self, name: str, cells: Sequence[Any], missing: Collection[str] | None):
        self.name = name
        self._codes, distinct = pd.factorize(np.array(cells, dtype=object), use_na_sentinel=False)
        # factorize gives None back as NaN.
        self._cells = [tidied(cell if cell == cell else None) for cell in distinct]
        if missing is None:
            self._absent = [str(cell).lower() in MISSING for cell in self._cells]
        else:
            self._absent = [cell == "" or str(cell) in missing for cell in self._cells]
        self._vague = MISSING_AMONG_NUMBERS if missing is None else frozenset()
        present = [cell for cell in self._present() if str(cell).lower() not in self._vague]
        self._texts = [cell for cell in present if isinstance(cell, str)]
        numeric = (bool(present) or not self._present()) and all(map(looks_numeric, present))
        self.is_numeric = numeric and not any(map(_CODE.fullmatch, self._texts))
        self.marks = [
            mark
            for mark, pattern in _NUMBER.items()
            if self.is_numeric and all(map(pattern.fullmatch, self._texts))
        ]

    def _present(self) -> list[Any]:
        return [cell for cell, gone in zip(self._cells, self._absent, strict=True) if not gone]

    def example(self, mark: str = "") -> str | None:
        """A number that is written with this decimal mark and no other, or by default with any."""
        other = _NUMBER["," if mark == "." else "."]
        marked = (text for text in self._texts if "." in text or "," in text)
        return next((text for text in marked if not (mark and other.fullmatch(text))), None)

    def values(self, decimal: str) -> Any:
        numeric = decimal in self.marks
        converted = [
            np.nan if gone else self._number(cell, decimal) if numeric else cell
            for cell, gone in zip(self._cells, self._absent, strict=True)
        ]
        if not numeric and all(str(cell).lower() in _TRUTH for cell in self._present()):
            converted = [_TRUTH.get(str(cell).lower(), cell) for cell in converted]
        elif not numeric and self._texts:  # a spreadsheet can mix numbers and text
            converted = [
                str(cell) if looks_numeric(cell) and cell == cell else cell for cell in converted
            ]
        return pd.Series(converted).array.take(self._codes)

    def _number(self, cell: Any, decimal: str) -> float:
        if not isinstance(cell, str):
            return cell
        if cell.lower() in self._vague:
            return np.nan
        text = cell.translate(_TO_PYTHON[decimal])
        return int(text) if text.lstrip("+-").isdigit() and len(text) < 19 else float(text)


def decimal_mark(columns: Sequence[Column], usual: str | None) -> str:
    """The one that the numbers show. Without proof, 1.234 takes the file type's `usual` one."""
    proof = {
        mark: f"{example!r} in column {column.name!r}"
        for column in reversed(columns)
        for mark in _NUMBER
        if column.is_numeric and (example := column.example(mark))
    }
    if len(proof) == 2:
        raise ValueError(
            f"it mixes decimal points ({proof['.']}) and decimal commas ({proof[',']}). Correct "
            "them, or give decimal='.' or decimal=',' to keep the other kind as text."
        )
    if proof:
        return next(iter(proof))
    for column in columns:
        if column.is_numeric and (example := column.example()) and (not usual or "," in example):
            raise ValueError(
                f"{example!r} in column {column.name!r} is ambiguous: the mark could be for "
                "decimals or thousands. Give decimal='.' or decimal=','."
            )
    return usual or "."
