"""Which cells mean a missing value: the usual spellings, or those that the user declares.

A code such as −9999 is read as a number unless `missing` lists it. It then matches by value:
`-9999` matches `-9999.0`, `-9.999e3` and `-9999,0`, but not `-9999.01`, and `7` does not match the
label `007`. A code that was stored in single precision matches however many digits were printed, so
`-3.4e38` matches `-3.4028235e38`. Text in `missing` must match exactly.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.reading.cells import CODE, NUMBER, number_in, tidied, without_fortran_exponent
from spmcmc.runtime.checks import is_number

# docs/data.md lists these. None may be a way to write zero or "not detected".
ANYWHERE = ("NA", "N/A", "n.a.", "<NA>", "#N/A", "#NA", "NaN", "-NaN", "NULL", "\\N")
AMONG_NUMBERS = (  # among text these could be real labels
    *("None", "missing", "NoData", "no data", "?", ".", "..", "-", "--", "–", "—"),
    *("#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NULL!", "#NAME?", "#NV"),
)
_ANYWHERE = frozenset(map(str.lower, ANYWHERE))
_AMONG_NUMBERS = frozenset(map(str.lower, AMONG_NUMBERS)) - {"none"}  # which can mean zero
# The limits of float32 and float64, and NetCDF's and Surfer's fills, printed to 2 to 6 digits.
_FILLS = {
    float(f"{fill:.{places}e}"): fill
    for fill in (3.40282e38, 1.79769e308, 9.96921e36, 1.70141e38)
    for places in range(1, 6)
    if math.isfinite(float(f"{fill:.{places}e}"))
}


class Missing:
    """`declared` is read_table's `missing`, which replaces the usual spellings."""

    def __init__(self, declared: Any = None):
        self._usual = declared is None
        if not pd.api.types.is_list_like(declared):
            declared = [] if self._usual else [declared]
        texts = [(tidied(str(one)), isinstance(one, str)) for one in declared]
        self._spellings = {text for text, _ in texts}
        self._values: dict[str, set[float]] = {mark: set() for mark in NUMBER}
        for text, is_typed in texts:
            for mark, values in self._values.items():
                # Typed text may follow the file's convention or Python's.
                for reading in {".", mark} if is_typed else ".":
                    value = _value(without_fortran_exponent(text), reading)
                    if value is not None and not CODE.fullmatch(text):
                        values.add(_as_meant(value))

    def matches(self, cell: Any, marks: str = ".,") -> bool:
        """Whether a tidied cell is missing under every one of these decimal marks."""
        if self._usual:
            return cell == "" or str(cell).lower() in _ANYWHERE
        if cell == "" or str(cell) in self._spellings:
            return True
        return bool(self._values["."]) and all(self._has_value(cell, mark) for mark in marks)

    @property
    def spellings(self) -> frozenset[str]:
        """Those that were declared."""
        return frozenset(self._spellings)

    def matches_among_numbers(self, cell: Any) -> bool:
        return self._usual and (cell == "None" or str(cell).lower() in _AMONG_NUMBERS)

    def masked(self, values: pd.Series) -> pd.Series:
        """A column that is already typed, without the declared values. Its text is meant."""
        if self._usual or pd.api.types.infer_dtype(values) in ("mixed", "unknown-array"):
            return values
        gone = [one for one in values.dropna().unique().tolist() if self.matches(tidied(one), ".")]
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values.cat.remove_categories(gone)
        return values.mask(values.isin(gone)) if gone else values

    def _has_value(self, cell: Any, mark: str) -> bool:
        if (value := _value(cell, mark)) is None:
            return False
        values = self._values[mark]
        is_near = any(math.isclose(value, one, rel_tol=0.01) for one in values)  # for speed
        return is_near and _as_meant(value) in values


def is_usually_missing(cell: Any) -> bool:
    usual = Missing()
    return usual.matches(cell) or usual.matches_among_numbers(cell)


def _value(cell: Any, decimal: str) -> float | None:
    """A cell's number, with this decimal mark if that fits and otherwise with the other."""
    if not isinstance(cell, str):
        return cell if is_number(cell) else None
    if cell.startswith("0") and CODE.fullmatch(cell):
        return None
    fitting = (mark for mark in (decimal, *NUMBER) if NUMBER[mark].fullmatch(cell))
    return next((number_in(cell, mark) for mark in fitting), None)


def _as_meant(value: float) -> float:
    """One value for all the ways in which a code that was stored as float32 gets printed."""
    if abs(value) >= 1e19:  # C prints six digits
        rounded = float(f"{abs(value):.5e}")
        return math.copysign(_FILLS.get(rounded, rounded), value)
    if value == int(value):
        return value
    single = np.float32(value)
    printings = (float(f"{float(single):.{places}e}") for places in range(17))
    return float(str(single)) if value in printings else value  # -99.900002 is -99.9
