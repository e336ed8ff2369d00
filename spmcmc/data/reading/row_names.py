"""R's write.table gives each row a name, and the header no cell above those names."""

import io
import itertools
import re
from collections.abc import Sequence

from spmcmc.data.reading.cells import Row, is_filled, looks_numeric, tidied
from spmcmc.data.reading.layout import numbers_in_first

_LABEL_COLUMN = re.compile(r"(.*[\W_])?(id|no|name|site|station|sample|label|code)", re.IGNORECASE)


def with_row_names(
    rows: list[Row], text: str, header_line: int | None
) -> tuple[list[Row], int | None]:
    """The rows, with such a header filled out, and the header's line if that is known."""
    width = len(rows[-1][1]) if rows else 0
    start = next((i for i in reversed(range(len(rows))) if len(rows[i][1]) != width), None)
    if start is None or not 1 < len(rows[start][1]) == width - 1:
        return rows, header_line
    (line, header), body = rows[start], [cells for _, cells in rows[start + 1 :]]
    numeric = numbers_in_first(body)
    if header_line is not None:
        is_header = line == header_line
    else:
        is_first = not any(len(cells) == width for _, cells in rows[:start])
        # Unless data follow it, the shorter line is a title.
        over_data = body[0][0] == "1" or 2 * sum(numeric) > len(numeric)
        is_header = is_first and over_data and all(header) and not _has_numbers(header)
    if not is_header or not is_filled([cells[-1] for cells in body]):  # a delimiter ends each row
        return rows, header_line
    raw = next(itertools.islice(io.StringIO(text, newline=""), rows[start + 1][0] - 1, None))
    if _are_named(header, body, raw.startswith('"')):
        return [(line, ["", *header]), *rows[start + 1 :]], line
    if all(numeric) or body[0][0] == "1":
        raise ValueError(
            f"line {rows[start + 1][0]} has {width} cells, as do all the rows, but the header has "
            f"{width - 1}. Add the name that it lacks, or look for an unquoted delimiter in a "
            "cell. If the names are on another line, give header_line=."
        )
    return rows, header_line


def _has_numbers(cells: Sequence[str]) -> bool:
    return 2 * sum(looks_numeric(tidied(cell)) for cell in cells) > len(cells)


def _are_named(header: Sequence[str], body: list[Sequence[str]], quoted: bool) -> bool:
    """Whether the first cells are row names, and not data in a file that is ragged."""
    labels, count = [tidied(cells[0]) for cells in body], len(body)
    if "" in labels or len(set(labels)) < count:
        return False
    whole = [int(label) for label in labels if label.isdecimal() and len(label) < 10]
    if quoted and len(whole) == count:
        return True
    seconds = [tidied(cells[1]) for cells in body]
    are_measured = all(map(looks_numeric, seconds)) and not all(map(str.isdecimal, seconds))
    if are_measured and _LABEL_COLUMN.fullmatch(tidied(header[0])):  # it names the first cells
        return False
    if not quoted and (count < 2 or 2 * sum(cells[-1] != "" for cells in body) <= count):
        return False
    if len(whole) < count:
        return quoted or not any(map(looks_numeric, labels))
    # R numbers rows from 1. They keep their numbers when they are sorted, or some are dropped.
    is_subset = count >= 5 and whole == sorted(whole) and whole[-1] <= 20 * count
    return is_subset or (min(whole) <= 1 and max(whole) - min(whole) < count)
