"""The rows of delimited text, with a header that has a cell for each column."""

import collections
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

from spmcmc.data.reading.cells import Row, is_filled, looks_numeric, tidied
from spmcmc.data.reading.layout import SAMPLED_ROWS, numbers_in_first
from spmcmc.data.reading.limits import split
from spmcmc.data.reading.row_names import with_row_names

DELIMITERS = "\t;|, "  # the earlier wins a tie: commas and spaces turn up inside cells too
_COMMENT = re.compile(r"#(?: (?!of )|[\r\n]|$)")  # "# of birds" is a name
_NOT_A_NAME = re.compile(r"\W*|[(\[].*|.*[:=]")  # a rule, a unit, or the key of a note


def text_rows(
    text: str, delimiter: str | None, header_line: int | None
) -> tuple[list[Row], str, int | None]:
    """The rows, the delimiter, and the header's line if that is known."""
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # as Excel marks it
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if _COMMENT.match(text.lstrip()) and (found := _under_comments(text, delimiter, header_line)):
        return found
    delimiter = delimiter or _delimiter(text)
    rows, header_line = with_row_names(_rows(text, delimiter), text, header_line)
    return rows, delimiter, header_line


def _under_comments(
    text: str, delimiter: str | None, header_line: int | None
) -> tuple[list[Row], str, int] | None:
    """As numpy.savetxt writes: the names are in one of the comments above the first row."""
    lines = list(io.StringIO(text, newline=""))
    bare = "".join("\n" if _COMMENT.match(line) else line for line in lines)
    delimiter = delimiter or _delimiter(bare)
    sample = list(itertools.islice(_split(bare, delimiter, False), SAMPLED_ROWS))
    unsigned = [[split(cell)[1] for cell in cells] for _, cells in sample]  # <0.1 is data
    numeric = numbers_in_first(unsigned) if sample else []
    if not numeric or not (header_line or all(numeric)):
        return None
    start, first = sample[0]
    widths = len(first), max((j + 1 for j, cell in enumerate(first) if cell), default=0)
    for line in reversed(range(1, start)):
        for mark in delimiter + DELIMITERS:  # savetxt does not put its delimiter in the header
            cells = next(_split(lines[line - 1].lstrip("# "), mark, False), (0, []))[1]
            names = [tidied(cell).rstrip(",;") for cell in cells]
            if len(names) in widths and (line == header_line if header_line else _are_names(names)):
                return [(line, names), *_rows(bare, delimiter)], delimiter, line
            if len(names) > 1:
                break
    # The # would otherwise name the first column, which is right only for row numbers.
    if delimiter == " " and not header_line and re.match(r"[-+]?\d*\.\d", first[0]):
        raise ValueError(
            f"no comment above line {start} has a name for each of its {len(first)} cells. Give "
            "every column a name of one word, or say which line has the names with header_line=."
        )
    return None


def _are_names(cells: list[str]) -> bool:
    names = [cell for cell in cells if cell]
    odd = any(map(_NOT_A_NAME.fullmatch, names)) or all(map(looks_numeric, names))
    return not odd and len(set(names)) == len(names)


def _delimiter(text: str) -> str:
    if re.match(r'("[^"\r\n]+" )+"[^"\r\n]+"[\r\n]+"[^"\r\n]+" ', text):  # R's write.table
        return " "

    def consistency(candidate: str) -> float:
        sample = itertools.islice(_split(text[:1_000_000], candidate, False), SAMPLED_ROWS)
        widths = collections.Counter(len(cells) for _, cells in sample)
        split = [count for width, count in widths.items() if width > 1]
        if not split or max(split) < min(widths[1], 5):
            return 0
        return max(split) / {",": 1.5, " ": 3}.get(candidate, 1)

    best = max(DELIMITERS, key=consistency)
    return best if consistency(best) else ","


def _rows(text: str, delimiter: str) -> list[Row]:
    if delimiter != " ":  # the csv module allows spaces before a quoted cell, but not after
        text = re.sub(
            rf'(?<=[^"{re.escape(delimiter)}]") +(?=[\r\n{re.escape(delimiter)}]|$)', "", text
        )
    return list(_split(text, delimiter, True))


def _split(text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text, newline="")
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            if is_filled(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(f"a quotation mark from line {line} is misplaced ({error}).") from None
