"""Write files that are never half there, and tables that a spreadsheet cannot take for code."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from spmcmc.data.reading.cells import looks_numeric
from spmcmc.runtime.checks import as_path


@contextlib.contextmanager
def atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch file, which replaces `path` once it has been written in full."""
    target = as_path(path).resolve()
    with scratch_for(target) as scratch:
        yield scratch
        with scratch.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            _copy_permissions(target, scratch)
        scratch.replace(target)


@contextlib.contextmanager
def scratch_for(path: Path) -> Iterator[Path]:
    """Yield an empty file beside `path`, private if that exists, and then remove it."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Add a file name to the path.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(target.parent)!r} does not exist. Make it first.")
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    scratch.touch(0o600 if target.exists() else 0o666, exist_ok=False)
    try:
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


def _copy_permissions(old: Path, new: Path) -> None:
    status = old.stat()
    for owners in ((-1, status.st_gid), (status.st_uid, -1)) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):  # only root can give a file away
            os.chown(new, *owners)
    with contextlib.suppress(OSError):  # some file systems have no permissions
        if new.stat().st_gid == status.st_gid:
            shutil.copystat(old, new)  # unlike chmod, this brings any access control list
            os.utime(new)
        else:  # another group must not gain the old one's rights
            new.chmod(status.st_mode & 0o707 | (status.st_mode & 0o007) << 3)


@contextlib.contextmanager
def superseding(paths: Sequence[Path]) -> Iterator[None]:
    """Empty these files, which keeps their permissions, and remove any not written by the end."""
    for path in filter(Path.is_symlink, paths):
        path.unlink()  # what it points to may be an archived result
    earlier = [path for path in paths if path.exists()]
    try:
        for path in earlier:
            with atomically(path):
                pass
        yield
    finally:
        for path in earlier:
            if path.exists() and path.stat().st_size == 0:
                path.unlink()


def prepare_folder(folder: Path, names: Iterable[str], option: str = "--out") -> None:
    """Make a command's folder, and find out now if these files cannot be written in it."""
    try:
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{option} must be a folder, but {str(folder)!r} is a file.")
        folder.mkdir(parents=True, exist_ok=True)
        for output in (folder / name for name in names):
            shown = repr(str(output))
            if output.is_dir():
                raise ValueError(f"{shown} is a folder, where a result must go. Change {option}.")
            with contextlib.suppress(FileNotFoundError):
                if not (output.stat().st_mode & 0o222 and os.access(output, os.W_OK)):
                    raise ValueError(f"{shown} is read-only. Make it writable, or change {option}.")
            with scratch_for(output) as scratch:
                scratch.write_bytes(b"\n")  # a full disk still takes an empty file
    except OSError as error:
        reason = error.strerror or str(error).rstrip(".")
        raise ValueError(f"Cannot write in {str(folder)!r}: {reason}. Change {option}.") from None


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
    encoding = "utf-8" if text.isascii() else "utf-8-sig"  # Excel needs the mark
    return str(text).encode(encoding, "backslashreplace")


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
