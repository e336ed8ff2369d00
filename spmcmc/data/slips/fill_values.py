"""Numbers such as −9999 that stand for a missing value."""

import math
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from spmcmc.runtime.checks import Array, Mask, listed, rows

# Runs of one digit, powers of ten, the ends of the integer types, and the nulls of instruments.
_SMALL_CODE = re.compile(
    r"-?(9{2,}(\.9+)?|9\.9{2,}e\+\d+|9{3,}[78]|8{4,}|7{4,}|10{9,})|32767|65535|2147483647"
    r"|4294967295|-(9\.99+|999\.25|99[78]|[67]999|(?P<d>\d)(?P=d){2,}(\.(?P=d)+)?|10{4,})"
    r"|-3276[78]|-214748364[78]|-?9223372036854775808"
)
# Single and double precision's largest values, NetCDF's default and Surfer's blank.
_HUGE_CODES = (3.4028235e38, 1.7976931e308, 9.96921e36, 1.70141e38)


def is_fill_value(value: float) -> bool:
    size = abs(value)
    if size < 1e19:  # single precision spoils the eighth digit of -999.9
        text = f"{value:.0f}" if value == round(value) else f"{value:.7g}"
        return bool(_SMALL_CODE.fullmatch(text))
    codes = (*_HUGE_CODES, 10.0 ** min(round(math.log10(size)), 99))
    return any(abs(size / code - 1) < 2e-3 for code in codes)


def may_hold_one(values: Array) -> bool:
    finite = values[np.isfinite(values)]
    return len(finite) > 0 and any(is_fill_value(float(end(finite))) for end in (np.min, np.max))


def filled(values: Array) -> Mask:
    """Where the values are well-known codes that lie far from the rest."""
    rest, codes = values[np.isfinite(values)], []
    for end in (np.min, np.max):
        while len(rest) and is_fill_value(code := float(end(rest))):
            rest = rest[rest != code]
            codes.append(code)
    if not codes or len(rest) == 0:
        return np.zeros(len(values), bool)
    low, high = float(rest.min()), float(rest.max())

    def is_far(code: float) -> bool:
        if code < low:  # among amounts, even a near one stands out by its sign
            return low - code > high - low or (low > code / 10 and float(np.median(rest)) >= 0)
        # A long tail can end at 99 by chance, but hardly twice.
        spreads = 1 if np.count_nonzero(values == code) > 1 else 4
        return code - high > spreads * (high - low) and (high > low or code > 100)

    return np.isin(values, [code for code in codes if is_far(code)])


def describe(name: str, values: Array, found: Mask, index: pd.Index) -> Iterator[str]:
    if found.any():
        codes = listed(
            int(v) if abs(v) < 1e15 and v == int(v) else v for v in np.unique(values[found])
        )
        yield (
            f"Column {name!r} has {codes} in {rows(index, found)}, far from its other values. "
            f"If that marks a missing value, read the file with missing=[{codes}], or replace it "
            "by NaN."
        )
