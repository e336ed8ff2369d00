"""Write files that are never half there, and tables that a spreadsheet cannot take for code."""

from __future__ import annotations

import contextlib
import os
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from spmcmc.inputs.cells import looks_numeric
from spmcmc.inputs.checks import as_path


@contextlib.contextmanager
def atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch file, which replaces `path` once it has been written in full."""
    target = as_path(path).resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Add a file name to the path.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(target.parent)!r} does not exist. Make it first.")
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def prepare_folder(folder: Path) -> None:
    """Make a command's --out, and find out now if it cannot be written in."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out must be a folder, but {str(folder)!r} is a file.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"Cannot write in {str(folder)!r}: {error.strerror}. Change --out."
        ) from None


def write_csv(table: pd.DataFrame, path: Path) -> None:
    with atomically(path) as scratch:
        scratch.write_bytes(as_csv(table))


def write_figure(figure: Any, path: Path, dpi: int = 150) -> None:
    with atomically(path) as scratch:
        figure.savefig(scratch, format="png", dpi=dpi)


def as_csv(table: pd.DataFrame) -> bytes:
    """Without the index. Text that could run as a formula gets an apostrophe in front."""
    columns = [
        values if pd.api.types.is_numeric_dtype(values) else values.astype(object).map(_inert)
        for _, values in table.items()
    ]
    header = [_inert(str(name)) for name in table.columns]
    # With this line ending, a cell that holds either kind of line break is quoted.
    text = pd.concat(columns, axis=1).to_csv(index=False, header=header, lineterminator="\r\n")
    return str(text).encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def beside(table: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """A user's rows with results to their right. A column of theirs yields its name if it must."""
    names = list(table.columns)
    for i, name in enumerate(names):
        while name in results.columns or (name != names[i] and name in names):
            name = f"{name}_input"
        names[i] = name
    parts = table.set_axis(names, axis=1), results
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str) or looks_numeric(cell):
        return cell
    risky = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{cell}" if risky else cell
