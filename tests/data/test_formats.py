import bz2
import gzip
import io
import lzma
import pickle
import sys
import tarfile
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import spmcmc as sp
from spmcmc.data.reading.files import parse_table

TABLE = pd.DataFrame({"x": [1.5, 2.5], "z": [3, 4]})
CSV = TABLE.to_csv(index=False).encode()
RDS = b"X\n\0\0\0\x03\0\x04\x03\x01"


def written(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


XLSX = written(TABLE.to_excel, index=False)
LITTER = {"d/": "", "__MACOSX/d/._a.csv": "\0", "d/.DS_Store": "\0", "d/README.txt": "Notes"}
READ = {
    "zip": zipped({"d/a.csv": CSV, **LITTER}),
    "zipped workbook": zipped({"a.xlsx": XLSX}),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "Parquet": written(TABLE.to_parquet),
    "Parquet with an index": written(TABLE.set_index("x").to_parquet),
}
REFUSED = {
    "GeoPackage": b"SQLite format 3\0".ljust(68, b"\0") + b"GPKG",
    "SQLite": b"SQLite format 3\0".ljust(100, b"\0"),
    "a shapefile": b"\0\0\x27\x0a".ljust(100, b"\0"),
    "zipped shapefile": zipped({"a.shp": "", "a.dbf": ""}),
    "dbf": b"\x03\x7c\x01\x02".ljust(32, b"\0") + b"x".ljust(11, b"\0") + b"N",
    "GeoJSON": b'{\n "type": "FeatureCollection"}',
    "KML file": b'<?xml version="1.0"?>\n<kml>',
    "KMZ": zipped({"doc.kml": ""}),
    "GeoTIFF": b"II*\0\x08\0\0\0",
    "ESRI ASCII": b"NCOLS 2\r\nNROWS 1\r\nxllcorner 0\r\n1 2\r\n",
    "Surfer": b"DSAA\n2 2\n0 1\n",
    "NetCDF": b"CDF\x01\0\0\0\0",
    "sp.load": (Path(__file__).parents[1] / "fixtures/GP-v1.nc").read_bytes(),
    "ods": zipped({"mimetype": "", "content.xml": "", "META-INF/manifest.xml": ""}),
    "docx": zipped({"[Content_Types].xml": "", "word/document.xml": ""}),
    "rds": gzip.compress(RDS),
    "RData": lzma.compress(b"RDX3\n" + RDS),
    "Stata": written(TABLE.to_stata),
    "SPSS": b"$FL2@(#) SPSS DATA FILE",
    "SAS": b"HEADER RECORD*******LIBRARY HEADER RECORD",
    "Feather": b"ARROW1\0\0",
    "npy": written(np.save, np.ones(2)),
    "npz": written(np.savez, x=np.ones(2)),
    "pickle": pickle.dumps(TABLE),
    "MATLAB": written(savemat, {"x": 1}),
    "image": b"\xff\xd8\xff\xe0",
    "PDF": b"%PDF-1.7\n%\xe2\xe3\0",
    "7z": b"7z\xbc\xaf\x27\x1c",
    "rar": b"Rar!\x1a\x07\0",
    "tar archive": gzip.compress(tarfile.TarInfo("a.csv").tobuf()),
    "several tables: 'a.csv', 'b.txt'": zipped({"a.csv": CSV, "b.txt": CSV}),
    "no table": zipped({}),
    "cut short": READ["xz"][:-20],
    "Parquet file is damaged": READ["Parquet"][:-20],
}


@pytest.mark.parametrize("form", READ)
def test_packed_tables(form):
    pd.testing.assert_frame_equal(parse_table(READ[form], "f"), TABLE)


@pytest.mark.parametrize("kind", REFUSED)
def test_other_formats_are_named(kind):
    with pytest.raises(ValueError, match=f"Cannot read 'f': .*{kind}"):
        parse_table(REFUSED[kind], "f")


@pytest.mark.parametrize("name", ["PAR1", "BMI", "BZh9", "CDF", "DSAA", "ncols", "FEA1", "X"])
def test_a_name_is_not_taken_for_a_signature(name):
    assert list(parse_table(f"{name},z\n1,2\n".encode(), "f")) == [name, "z"]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lambda text: zipped({"a": text})])
def test_unpacking_keeps_within_the_memory_limit(pack, monkeypatch):
    monkeypatch.setenv("SPMCMC_MEMORY_GB", "0.001")
    with pytest.raises(ValueError, match="GB of memory"):
        parse_table(pack(CSV * 5000), "f")


def test_parquet_without_pyarrow(tmp_path, monkeypatch):
    (tmp_path / "a.parquet").write_bytes(READ["Parquet"])
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match="pip install pyarrow"):
        sp.read_table(tmp_path / "a.parquet")


def test_workbooks_are_read_quietly_by_several_threads():
    with zipfile.ZipFile(io.BytesIO(XLSX)) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    unstyled = zipped({**parts, "xl/styles.xml": "<styleSheet/>"})  # which openpyxl warns of
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert all(map(TABLE.equals, pool.map(parse_table, [unstyled] * 16, "f" * 16)))
    assert warnings.filters == before
