"""Files that are not read, named for what they are and with what to do."""

import re
from collections.abc import Iterable

_RESAVE = "Save the table as CSV or xlsx."
_POINTS = "It is read as points or polygons."
_RASTER = "To fit its cells, export them as CSV, with columns for x, y and the value."
_UNPACK = "Unpack it, and read the table inside."
_NUMPY = "Load it with numpy.load, and pass a dict of columns."


class IsVectorFile(Exception):
    """For the caller to read it in another way."""


def _refusal(kind: str, remedy: str) -> Exception:
    return IsVectorFile(kind) if remedy is _POINTS else ValueError(f"it is {kind}. {remedy}")


def _read_with(function: str) -> str:
    return f"Read it with {function} and pass the DataFrame, or save the table as CSV."


# Each row has a pattern, the format and the remedy. The first row that matches wins.
# A signature that could start a column's name is matched with the bytes that follow it.
_BY_BYTES = (
    (rb"SQLite format 3\0.{52}GP", "a GeoPackage", _POINTS),
    (rb"SQLite format 3\0", "an SQLite database", _read_with("pandas.read_sql")),
    (rb"\0\0\x27\x0a\0{20}", "a shapefile", _POINTS),
    (rb"fgb\x03", "a FlatGeobuf file", _POINTS),
    (rb"II[*+]\0|MM\0[*+]", "a GeoTIFF or TIFF image", _RASTER),
    (rb"DS[BR]B.{0,3}\0", "a Surfer grid", _RASTER),
    (rb"\x89HDF\r\n.*?spmcmc", "a saved spmcmc fit", "Open it in Python with sp.load."),
    (
        rb"\x89HDF\r\n|CDF[\x01\x02\x05]|\x0e\x03\x13\x01",
        "a NetCDF or HDF5 file",
        _read_with("xarray.open_dataset(path).to_dataframe().reset_index()"),
    ),
    (
        rb"\xd0\xcf\x11\xe0",
        "an old (xls) or password-protected workbook, or another old Office file",
        "Save it as xlsx or CSV.",
    ),
    (
        rb"RD[ABX][23]\n|[BX]\n\0{0,3}[\x02\x03]\0|A\n[23]\n\d{6}\n\d{6}\n",
        "an R data file (rds or RData)",
        "Save the table from R with write.csv.",
    ),
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "a Stata file", _read_with("pandas.read_stata")),
    (rb"\$FL[23]@", "an SPSS file", _read_with("pandas.read_spss")),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", _read_with("pandas.read_sas")),
    (rb"ARROW1\0|FEA1.{0,8}\0", "a Feather or Arrow file", _read_with("pandas.read_feather")),
    (rb"\xff{4}..\0\0", "an Arrow stream", _read_with("pyarrow.ipc.open_stream")),
    (rb"\x93NUMPY", "a NumPy npy file", _NUMPY),
    (rb"\x80[\x02-\x05]", "a Python pickle", "If you trust it, load it and pass the DataFrame."),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB mat file", "Save the table with writetable, as CSV."),
    (
        rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|BM.{4}\0{4}..\0\0[\x0c-\x7c]\0{3}"
        rb"|RIFF.{4}WEBP|\0{3}.ftyp(hei|avif)",
        "an image, not a text file",
        _RESAVE,
    ),
    (rb"\s*%PDF", "a PDF document", _RESAVE),
    (rb"7z\xbc\xaf", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a", "a rar archive", _UNPACK),
    (rb".{257}ustar(\0|  \0)", "a tar archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (
        rb"[\x03-\x05\x30-\x32\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{8}\0\0.{18}[^\0]{1,10}\0",
        "a dBASE (dbf) table, such as a shapefile has",
        "Read the .shp file beside it, or export it as CSV.",
    ),
)
_BY_TEXT = (
    (r"(?i:(?:ncols|nrows)\s+\d+\s+){2}", "an ESRI ASCII grid", _RASTER),
    (r"DSAA\s+\d+[ \t]+\d+\s", "a Surfer grid", _RASTER),
    (r'\{.*"type"\s*:\s*"(Feature|(Multi)?(Point|Polygon)|LineString)', "a GeoJSON file", _POINTS),
    (r'\{\s*"|\[\s*\{', "a JSON file", _read_with("pandas.read_json")),
    (r"(<[?!].*)?<kml\b", "a KML file", _POINTS),
    (r"(<[?!].*)?<gpx\b", "a GPX file", _POINTS),
    (r"<[!?a-zA-Z]", "a web page or XML", _RESAVE),
)
_BY_MEMBER = (
    (r"word/document\.xml", "a Word document (docx)", _RESAVE),
    (r"ppt/presentation\.xml", "a PowerPoint file (pptx)", _RESAVE),
    (r"xl/workbook\.bin", "a binary workbook (xlsb)", _RESAVE),
    (r"META-INF/manifest\.xml", "an OpenDocument file, such as an ods spreadsheet", _RESAVE),
    (r"Index/Document\.iwa", "an Apple Numbers file", _RESAVE),
    (r".*\.shp", "a zipped shapefile", _POINTS),
    (r".*\.gdbtable", "a zipped geodatabase", _POINTS),
    (r".*\.kml", "a KMZ file (zipped KML)", _POINTS),
    (r".*\.npy", "a NumPy npz file", _NUMPY),
)


def refuse_other_bytes(content: bytes) -> None:
    for pattern, kind, remedy in _BY_BYTES:
        if re.compile(pattern, re.DOTALL).match(content, endpos=1 << 20):
            raise _refusal(kind, remedy)


def refuse_other_text(text: str) -> None:
    start = text[:10_000].lstrip()
    for pattern, kind, remedy in _BY_TEXT:
        if re.match(pattern, start, re.DOTALL):
            raise _refusal(kind, remedy)


def refuse_other_zip(members: Iterable[str]) -> None:
    names = "\n".join(members)
    for pattern, kind, remedy in _BY_MEMBER:
        if re.search(f"^{pattern}$", names, re.IGNORECASE | re.MULTILINE):
            raise _refusal(kind, remedy)
