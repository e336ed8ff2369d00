"""Where the table lies among a file's rows: its header, its body and its footnotes."""

import collections
import itertools
from collections.abc import Sequence
from typing import Any

from spmcmc.data.reading.cells import Row, is_filled, looks_numeric, tidied
from spmcmc.data.reading.missing import is_usually_missing
from spmcmc.runtime.checks import listed

SAMPLED_ROWS = 200


def _header_position(rows: list[Row], header_line: int | None) -> int:
    if header_line is not None:
        if (
            position := next((i for i, row in enumerate(rows) if row[0] == header_line), None)
        ) is None:
            raise ValueError(f"header_line is {header_line}, but that line is empty.")
        return position
    sample = [[tidied(cell) for cell in cells] for _, cells in rows[:SAMPLED_ROWS]]
    filled = [{j for j, cell in enumerate(cells) if cell != ""} for cells in sample]
    counts = collections.Counter(j for row in filled if len(row) > 1 for j in row)
    busy = sorted(j for j, count in counts.items() if 2 * count > max(counts.values()))
    needed = set(busy[1:] if len(busy) > 2 else busy)  # R and pandas leave an index unnamed
    for position, cells in enumerate(sample):
        if needed <= filled[position] and not _is_comment(cells, sample[position + 1 :]):
            break
    else:
        position = 0
    header = sample[position]
    found = numbers_in_first(sample[position:]) if sample[position + 1 :] else []
    if not (found and all(found) and any(map(looks_numeric, header))):
        return position
    for above in reversed(range(position)):  # an index beside one column, or of several levels
        named = filled[above]
        if not any(map(looks_numeric, sample[above])) and named and 0 not in named:
            if named >= {j for j in busy if j >= min(named)} and min(named) <= max(busy, default=0):
                return above
            break
    raise ValueError(
        f"line {rows[position][0]} should be the header, but it has numbers: "
        f"{listed(header, 5)}. Give every column a name, or say which line has the names with "
        "header_line=."
    )


def numbers_in_first(rows: Sequence[Sequence[Any]]) -> list[bool]:
    """For each column that has numbers below the first row, whether that has one too, or NA."""
    first, *below = [[tidied(cell) for cell in cells] for cells in rows[:SAMPLED_ROWS]]
    return [
        looks_numeric(cell) or (cell != "" and is_usually_missing(cell))
        for j, cell in enumerate(first)
        if any(j < len(cells) and looks_numeric(cells[j]) for cells in below or [first])
    ]


def _is_comment(cells: Sequence[Any], later: Sequence[Sequence[Any]]) -> bool:
    """A line that starts with #, unless data follow at once, which makes it the header."""
    return str(cells[0]).startswith("#") and bool(later) and not any(map(looks_numeric, later[0]))


def named_columns(rows: list[Row], header_line: int | None) -> dict[str, Sequence[Any]]:
    if not rows:
        raise ValueError("it is empty.")
    position = _header_position(rows, header_line)
    header, body = rows[position][1], _without_footnotes(rows[position + 1 :])
    names = [" ".join(str(tidied(cell)).split()) for cell in header]
    width = max(j for j, name in enumerate(names) if name) + 1
    for line, cells in body:
        if len(cells) < width or (len(cells) > len(names) and is_filled(cells[len(names) :])):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header has {len(names)}. Look there "
                "for a missing cell, or an unquoted delimiter inside one."
            )
    # A header repeats where files were joined end to end.
    table = [cells for _, cells in body if cells != header]
    if not table:
        raise ValueError("it has a header but no rows.")
    if repeated := [name for name, n in collections.Counter(names).items() if name and n > 1]:
        raise ValueError(f"more than one column is named {listed(repeated)}. Rename them.")
    columns = zip(names, itertools.zip_longest(*table), strict=False)
    return {
        name or f"Unnamed: {j}": cells
        for j, (name, cells) in enumerate(columns)
        if name or is_filled(cells)
    }


def _without_footnotes(body: list[Row]) -> list[Row]:
    """Drop lone cells of text that follow the table after a gap, and lone comments anywhere."""

    def is_lone_text(cells: Sequence[Any]) -> bool:
        return not is_filled(cells[1:]) and not looks_numeric(tidied(cells[0]))

    if all(not is_filled(cells[1:]) for _, cells in body):
        return body
    body = [row for row in body if not (str(row[1][0]).startswith("#") and is_lone_text(row[1]))]
    end = len(body)
    while end and is_lone_text(body[end - 1][1]):
        end -= 1
    gaps = (i for i in range(max(end, 1), len(body)) if body[i][0] > body[i - 1][0] + 1)
    return body[: next(gaps, len(body))]
