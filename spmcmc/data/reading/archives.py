"""The one table inside a compressed file, unpacked within the memory limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

from spmcmc.data.reading.formats import refuse_other_zip
from spmcmc.runtime.checks import listed
from spmcmc.runtime.memory import require_memory

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_LITTER = re.compile(r"(^|/)(__MACOSX/|(\.[^/]*|Thumbs\.db|desktop\.ini|)$)", re.IGNORECASE)
_NOTES = re.compile(r"(^|/)(read_?me|licen[cs]e|citation)[^/]*(?<!\.csv)$", re.IGNORECASE)
_TABLE = re.compile(
    r"\.(csv|tsv|tab|txt|dat|out|xyz|gslib|eas|xls[xm]?|ods|parquet|gz|bz2|xz|zip)$", re.IGNORECASE
)
_DOUBLES_PER_BYTE = 3  # the memory that parsing takes
_MOST_LAYERS = 4


def require_room(size: float, name: str) -> None:
    advice = "Read it with pandas, and pass the DataFrame."
    require_memory(_DOUBLES_PER_BYTE * size, f"Parsing {name!r}", advice)


def unpacked(content: bytes, name: str) -> bytes:
    """What is left is a zip file only if it is a workbook."""
    for _ in range(_MOST_LAYERS):
        try:
            if (file := _opened(content, name)) is None:
                return content
            with file:
                pieces, size = [], 0
                while piece := file.read(1 << 20):
                    pieces.append(piece)
                    require_room(size := size + len(piece), name)
        except _DAMAGE:
            raise ValueError("it is damaged or cut short. Copy it again.") from None
        content = b"".join(pieces)
    raise ValueError("it has archives within archives. Unpack it, and read the table inside.")


def _opened(content: bytes, name: str) -> Any:
    if not content.startswith(ZIP):
        openers = (opener for mark, opener in _STREAMS.items() if re.match(mark, content))
        return next((opener(io.BytesIO(content)) for opener in openers), None)
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [member for member in archive.namelist() if not _LITTER.search(member)]
        refuse_other_zip(members)
        if "[Content_Types].xml" in members:
            markup = sum(one.file_size for one in archive.filelist if one.filename.endswith(".xml"))
            require_room(markup / 10, name)  # a cell takes far more bytes in XML than in CSV
            return None
        member = archive.getinfo(_only_table(members))
        require_room(member.file_size, name)
        return archive.open(member)
    except RuntimeError:
        raise ValueError(
            "the zip file has a password, or an unusual compression. Unpack it first."
        ) from None


def _only_table(members: list[str]) -> str:
    tables = [one for one in members if _TABLE.search(one) and not _NOTES.search(one)]
    if len(tables) > 1:
        raise ValueError(
            f"the zip file holds several tables: {listed(tables, 5)}. Unpack it, and read one."
        )
    if not tables and len(members) != 1:
        held = f", only {listed(members, 5)}" if members else ""
        raise ValueError(f"the zip file holds no table{held}. Save the table as CSV or xlsx.")
    return (tables or members)[0]
