"""GSLIB and Geo-EAS files: a title, a count of variables, a name on each line, and then rows."""

import io
import re

from spmcmc.data.reading.cells import Row, looks_numeric, without_fortran_exponent
from spmcmc.data.reading.limits import is_limit
from spmcmc.data.reading.missing import is_usually_missing

# Grid sizes or a remark may follow the count.
_START = re.compile(
    r'[^\r\n]*(?:\r\n?|\n)[ \t]*([1-9][0-9]{0,3})(?:[ \t][^"\r\n]*|,[\d ,.]*)?[\r\n]'
)
_NOT_DETECTED = re.compile(r"[<>].*|n\W?d\W?|nil|none|bdl|trace", re.IGNORECASE)


def gslib_rows(text: str) -> list[Row] | None:
    """The names and then the data, or None if the text has another layout."""
    if not (start := _START.match(text)):
        return None
    count = int(start[1])
    numbered = enumerate(io.StringIO(text, newline=None), 1)
    lines = ((line, content.strip()) for line, content in numbered if line > 1 and content.strip())
    second = next(lines)[1]
    names: list[str] = []
    for first in lines:
        if _is_data(first[1], count, len(names) >= count):
            break
        if len(names) > 2 * count + 2:
            return None
        names.append(first[1].rstrip(","))
    else:
        return None
    shape = _shape(first[1])
    if not names or _are_rows(second, names, first[1]) or (count == 1 and len(shape) > 1):
        return None
    if len(names) != count:
        fits = len(names) > 1 and len(shape) in (count, len(names)) and all(shape)
        if not fits or "," in first[1] or any(_shape(name)[0] for name in names):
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
    return re.split(r"\s*[,;|]\s*|\s+", line.rstrip(","))


def _shape(line: str) -> list[bool]:
    return [looks_numeric(without_fortran_exponent(one)) or is_limit(one) for one in _cells(line)]


def _is_data(line: str, count: int, is_due: bool) -> bool:
    """A name may hold a number, as in "Cu 63", so more is asked of a line among the names."""
    shape = _shape(line)
    if is_due:
        return shape[0] or (len(shape) == count and any(shape))
    return len(shape) >= min(count, 2) and all(shape)


def _are_rows(second: str, names: list[str], data: str) -> bool:
    """Whether the supposed names end with rows of an ordinary table."""
    last = _shape(names[-1])
    widths = [{len(line.split(mark)) for line in (*names, data)} for mark in "\t;|,"]
    widths.append({len(line.split()) for line in (second, *names, data)})
    is_delimited = any(len(found) == 1 and found != {1} for found in widths)
    is_alike = len(last) == len(_shape(data)) > 1 and 2 * sum(last) > len(last)
    return last == _shape(data) or is_alike or (is_delimited and any(last))
