import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spmcmc as sp
from spmcmc.data.reading.files import parse_table

CLEAN = pd.DataFrame(
    {
        "site": ["Genève", "São Paulo", "Zürich, Nord"],
        "x": [1.5, -20.25, 1300.125],
        "count": [3, 40, 500],
        "débit": [0.5, np.nan, 2.75],
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
SEMICOLONS = CLEAN.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
TABS = CLEAN.to_csv(index=False, sep="\t")
FORMS = {
    "plain": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16 with tabs": TABS.encode("utf-16"),
    "UTF-16 unmarked": TEXT.encode("utf-16-be"),
    "Windows code page": TEXT.encode("cp1252"),
    "decimal commas": SEMICOLONS.encode("cp1252"),
    "thousands": SEMICOLONS.replace("1300,", "1.300,").encode(),
    "Excel's sep line": f"sep=;\r\n{SEMICOLONS}".encode(),
    "old Mac lines": TEXT.replace("\n", "\r").encode(),
    "title": f"Survey of 2020, final\n\n{TEXT}".encode(),
    "padded title": f"Survey,,,\n,,,\n{TEXT}".encode(),
    "comments": f"# units: m, l/s\n{TEXT}".encode(),
    "footnote": f"{TEXT}\nSource: our survey\n".encode(),
    "blank rows": TEXT.replace("\n", "\n\n,,,\n").encode(),
    "spaces": TEXT.replace("site,x,count", " site , x ,\xa0count").replace(",3,", ", 3 ,").encode(),
    "empty last column": TEXT.replace("\n", ",\n").encode(),
    "full-width digits": TEXT.replace("1.5", "１．５").encode(),
    "gzip": gzip.compress(TEXT.encode()),
    **{
        f"missing as {mark}": TEXT.replace("40,", f"40,{mark}").encode()
        for mark in ("NA", "n/a", "NaN", "#N/A", "NULL", "-", ".", "None")
    },
}


def assert_clean(table):
    pd.testing.assert_frame_equal(table, CLEAN, check_exact=True)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "data.csv").write_bytes(content)
        return sp.read_table(tmp_path / "data.csv", **options)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_equals_the_clean_one(read, form):
    assert_clean(read(FORMS[form]))


def test_workbooks(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(columns=["Notes on the survey"]).to_excel(
            book, sheet_name="About", index=False
        )
        CLEAN.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        book.sheets["Data"]["A1"] = "Survey of 2020"
    assert_clean(sp.read_table(path))
    with pd.ExcelWriter(path, mode="a") as book:
        CLEAN[::-1].to_excel(book, sheet_name="Older", index=False)
    with pytest.raises(ValueError, match=r"'Data', 'Older' all hold tables"):
        sp.read_table(path)
    assert_clean(sp.read_table(path, sheet="Data"))


def test_a_formula_that_was_never_calculated(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, "=A2*2"]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(ValueError, match="row 2 has a formula"):
        sp.read_table(tmp_path / "book.xlsx")


@pytest.mark.parametrize(
    ("content", "message", "option", "first"),
    [
        (b"a;b\n1,234;5\n2,500;6\n", "'1,234' in column 'a' is ambiguous", {"decimal": ","}, 1.234),
        (b"a;b\n1.234;5\n2.500;6\n", "'1.234' in column 'a' is ambiguous", {"decimal": ","}, 1234),
        (b"a;b\n1,5;5.5\n2,5;6.5\n", "mixes decimal points", {"decimal": ","}, 1.5),
        ("a,b\nŁódź,1\n".encode("cp1250"), "code page is unclear", {"encoding": "cp1250"}, "Łódź"),
        ("a,b\nОмск,1\n".encode("cp1251"), "code page is unclear", {"encoding": "cp1251"}, "Омск"),
        (b"1990,2000\n3,4\n", "line 1 should be the header", {"header_line": 1}, 3),
    ],
)
def test_an_ambiguous_file_names_the_cause_and_takes_an_option(
    read, content, message, option, first
):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert read(content, **option).iloc[0, 0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"a,b\n", "no rows"),
        (b"a,b\n1,2\n3,4,5\n6,7\n", "line 3 has 3 cells"),
        (b"a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3 has 2 cells"),
        (b"a,a\n1,2\n", "more than one column is named 'a'"),
        (b'a,b\n"1,2\n3,4\n', "quotation mark from line 2"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b"PK\x03\x04broken", "damaged"),
        (b"\xd0\xcf\x11\xe0old", "Save it as xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
)
def test_a_broken_file_is_named(read, content, message):
    with pytest.raises(ValueError, match=rf"Cannot read 'data.csv'.*{message}"):
        read(content)


def test_codes_and_chosen_missing_values(read):
    table = read(b"zip,land,z\n02134,NA,-9999\n10001,ZA,2\n", missing=[-9999])
    assert table[["zip", "land"]].to_numpy().tolist() == [["02134", "NA"], ["10001", "ZA"]]
    assert table["z"].isna().tolist() == [True, False]


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=6),
    st.sampled_from([(",", "."), ("\t", "."), (";", ","), (";", "."), ("\t", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_numbers_come_back_exactly(values, marks, encoding):
    table = pd.DataFrame({"größe": values, "half": 0.5})
    text = table.to_csv(index=False, sep=marks[0], decimal=marks[1])
    pd.testing.assert_frame_equal(parse_table(text.encode(encoding), "f"), table, check_exact=True)


@given(st.lists(st.sampled_from([*b'ab1,;."\t\n\r #\xe9\0']), max_size=30).map(bytes))
def test_any_bytes_give_a_table_or_a_value_error(content):
    try:
        table = parse_table(content, "f")
    except ValueError as error:
        assert str(error).startswith("Cannot read 'f'")  # noqa: PT017
    else:
        assert table.size > 0
