"""Write a benchmark's table into the manual, beneath the comment that names it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs" / "benchmarks.md"


def publish(name: str, rows: Sequence[Mapping[str, str]]) -> None:
    lines = [f"| {' | '.join(cells)} |\n" for cells in (rows[0], *(row.values() for row in rows))]
    table = "".join([lines[0], "|---" * len(rows[0]) + "|\n", *lines[1:]])
    place = re.compile(rf"(<!-- {re.escape(name)} -->\n\n)(?:\|.*\n)*")
    text, count = place.subn(lambda found: found[1] + table, PAGE.read_text(encoding="utf-8"))
    if count != 1:
        raise ValueError(f"{PAGE.name} must have one <!-- {name} -->, and has {count}.")
    PAGE.write_text(text, encoding="utf-8")
    print(table, flush=True)
