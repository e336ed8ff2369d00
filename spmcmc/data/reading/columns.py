"""A file's cells as typed columns: numbers, truth values, text or missing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.reading.cells import CODE, NUMBER, looks_numeric, number_in, tidied
from spmcmc.data.reading.limits import in_doubt, is_ambiguous, is_limit, mark_for, with_point
from spmcmc.data.reading.missing import Missing

_TRUTH = {"true": True, "false": False}


class Column:
    """Works on the distinct cells. `marks` has the decimal marks under which all are numbers."""

    def __init__(self, name: str, cells: Sequence[Any], missing: Missing):
        self.name, self._missing = name, missing
        self._codes, distinct = pd.factorize(np.array(cells, dtype=object), use_na_sentinel=False)
        # factorize gives None back as NaN.
        self._cells = [tidied(cell if cell == cell else None) for cell in distinct]
        self._absent = [missing.matches(cell) for cell in self._cells]
        present = [cell for cell in self._present() if not missing.matches_among_numbers(cell)]
        self._texts = [cell for cell in present if isinstance(cell, str)]
        numeric = (bool(present) or not self._present()) and all(map(looks_numeric, present))
        self.is_numeric = numeric and not any(map(CODE.fullmatch, self._texts))
        self.marks = [
            mark
            for mark, pattern in NUMBER.items()
            if self.is_numeric and all(map(pattern.fullmatch, self._texts))
        ]

    def _present(self) -> list[Any]:
        return [cell for cell, gone in zip(self._cells, self._absent, strict=True) if not gone]

    def example(self, mark: str = "") -> str | None:
        """A number that is written with this decimal mark and no other, or by default with any."""
        other = NUMBER["," if mark == "." else "."]
        marked = (text for text in self._texts if "." in text or "," in text)
        return next((text for text in marked if not (mark and other.fullmatch(text))), None)

    def has_stray_text(self) -> bool:
        """Whether it has many numbers with decimal commas, and some words such as n.d."""
        if self.is_numeric or len(self._texts) <= 10:  # so few may be labels
            return False
        commas = ("," in text and bool(NUMBER[","].fullmatch(text)) for text in self._texts)
        return 2 * sum(commas) > len(self._texts)

    def values(self, decimal: str) -> Any:
        numeric = decimal in self.marks
        # Only now is it known whether a cell such as -9,999 is a declared code.
        absent = [
            gone or self._missing.matches(cell, decimal)
            for cell, gone in zip(self._cells, self._absent, strict=True)
        ]
        converted = [
            np.nan if gone else self._number(cell, decimal) if numeric else cell
            for cell, gone in zip(self._cells, absent, strict=True)
        ]
        if not numeric and all(str(cell).lower() in _TRUTH for cell in self._present()):
            converted = [_TRUTH.get(str(cell).lower(), cell) for cell in converted]
        elif not numeric and self._texts:  # a spreadsheet can mix numbers and text
            converted = [
                str(cell) if looks_numeric(cell) and cell == cell else cell for cell in converted
            ]
            if decimal == "," and self.has_stray_text():  # so that a model's error names the words
                converted = [_with_point(cell) for cell in converted]
        return pd.Series(converted).array.take(self._codes)

    def has_limits(self) -> bool:
        """Whether it holds numbers, limits such as <0.1, and nothing else."""
        if self.is_numeric or not all(looks_numeric(one) or is_limit(one) for one in self._texts):
            return False
        return any(map(is_limit, self._texts)) and any(map(looks_numeric, self._present()))

    def with_limits(self, decimal: str, given: str | None, shown: str | None) -> Any:
        """As `values`, but in text that has one reading without the rest of the file."""
        values = self.values(decimal)
        if decimal in self.marks or not any(map(is_ambiguous, [*self._texts, *values.unique()])):
            return values
        cells = [np.nan if self._missing.matches(one, decimal) else one for one in self._cells]
        if mark := given or mark_for(cells, shown):
            cells = [with_point(cell, mark) for cell in cells]
        elif mark_for(cells, None):  # otherwise the doubt can wait until the column is used
            raise ValueError(f"{in_doubt(self.name, cells)} Give decimal='.' or decimal=','.")
        texts = [str(cell) if cell == cell else cell for cell in cells]
        return pd.Series(texts).array.take(self._codes)

    def _number(self, cell: Any, decimal: str) -> float:
        if not isinstance(cell, str):
            return cell
        return np.nan if self._missing.matches_among_numbers(cell) else number_in(cell, decimal)


def _with_point(cell: Any) -> Any:
    is_number = isinstance(cell, str) and NUMBER[","].fullmatch(cell) and not CODE.fullmatch(cell)
    return str(number_in(cell, ",")) if is_number else cell


def proven_mark(columns: Sequence[Column]) -> str | None:
    numeric = [column for column in columns if column.is_numeric]
    return next((mark for mark in NUMBER if any(one.example(mark) for one in numeric)), None)


def decimal_mark(columns: Sequence[Column], usual: str | None) -> str:
    """The one that the numbers show. Without proof, 1.234 takes the file type's `usual` one."""
    proof = {
        mark: f"{example!r} in column {column.name!r}"
        for column in reversed(columns)
        for mark in NUMBER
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
    return usual or ("," if any(column.has_stray_text() for column in columns) else ".")
