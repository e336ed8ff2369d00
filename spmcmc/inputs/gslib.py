"""GSLIB and Geo-EAS files: a title, a count of variables, a name on each line, and then rows."""

from __future__ import annotations

import io
import re

from spmcmc.inputs.cells import Row, looks_numeric, without_fortran_exponent
from spmcmc.inputs.missing import is_usually_missing

_START = re.compile(r"[^\r\n]*(?:\r\n?|\n)[ \t]*([1-9][0-9]{0,3})[\s,]")  # grid sizes may follow
_NOT_DETECTED = re.compile(r"[<>].*|n\W?d\W?|nil|none|bdl|trace", re.IGNORECASE)


def gslib_rows(text: str) -> list[Row] | None:
    """The names and then the data, or None if the text has another layout."""
    if not (start := _START.match(text)):
        return None
    count = int(start[1])
    numbered = enumerate(io.StringIO(text, newline=None), 1)
    lines = ((line, content.strip()) for line, content in numbered if line > 1 and content.strip())
    head = [next(lines)[1]]
    for first in lines:
        if _is_data(first[1], count, len(head) > count):
            break
        if len(head) > 2 * count + 2:
            return None
        head.append(first[1])
    else:
        return None
    names, shape = [name.rstrip(",") for name in head[1:]], _shape(first[1])
    if not names or _shape(names[-1]) == shape or _is_one_table([*head, first[1]]):
        return None
    if len(names) != count:
        if len(names) < 2 or len(shape) not in (count, len(names)) or "," in first[1]:
            return None
        raise ValueError(
            f"it looks like a GSLIB file, but line 2 counts {count} variables and {len(names)} "
            "names follow. Correct the count, or give header_line= if it is an ordinary table."
        )
    if count == 1 and (is_usually_missing(names[0]) or _NOT_DETECTED.fullmatch(names[0])):
        return None  # one column, whose first value is 1
    # Where spaces alone part the values, a comma is a decimal mark.
    by_spaces = len(first[1].split()) == count and not re.search(r",\s", first[1])
    rows: list[Row] = [(3, names)]
    for line, content in (first, *lines):
        cells = content.split() if by_spaces else _cells(content)
        if content.startswith("#") and len(cells) != count:
            continue
        if len(cells) != count:
            raise ValueError(
                f"line {line} has {len(cells)} values, but this GSLIB file names {count} "
                "variables. Give every row one value for each, on one line."
            )
        rows.append((line, [without_fortran_exponent(cell) for cell in cells]))
    return rows


def _cells(line: str) -> list[str]:
    return re.split(r"\s*,\s*|\s+", line.rstrip(","))


def _shape(line: str) -> list[bool]:
    return [looks_numeric(without_fortran_exponent(cell)) for cell in _cells(line)]


def _is_data(line: str, count: int, is_due: bool) -> bool:
    """A name may hold a number, as in "Cu 63", so more is asked of a line among the names."""
    shape = _shape(line)
    if is_due:
        return shape[0] or (len(shape) == count and any(shape))
    return len(shape) >= min(count, 2) and all(shape)


def _is_one_table(lines: list[str]) -> bool:
    """Whether these are rows of an ordinary table, of which the first starts with a number."""
    widths = ({len(line.split(mark)) for line in lines} for mark in (*"\t;|,", None))
    return any(len(found) == 1 and found != {1} for found in widths)
