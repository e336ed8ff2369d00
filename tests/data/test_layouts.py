"""Tables as GSLIB, NumPy, R and pandas lay them out."""

import io

import numpy as np
import pandas as pd
import pytest

from spmcmc.data.reading.files import parse_table

TABLE = pd.DataFrame({"x": [1.5, 2.5, 3.25], "y": [10.5, 20.0, 30.0], "z": [0.5, 0.25, 1500.0]})
BODY = TABLE.to_csv(sep=" ", index=False, header=False, lineterminator="\n")


def read(text, **options):
    return parse_table(text.encode(), "f", **options)


def assert_same(found, expected=TABLE):
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize(
    "top", ["Survey\n3", "2020\n3 50 50 1", "\n 3 1 1", "a, b, c\n3 variables"]
)
@pytest.mark.parametrize(
    "names", [["x", "y", "z"], ["x in m", "y in m", "zinc in ppm"], ["x", "1990", "Cu 63, total"]]
)
@pytest.mark.parametrize(
    "change", [("", ""), ("\n", "\r\n"), (" ", "\t"), (" ", "   "), ("1500.0", "0.15D+04")]
)
def test_gslib(top, names, change):
    text = "\n".join([top, *names, BODY]).replace(*change)
    assert_same(read(text), TABLE.set_axis(names, axis=1))


def test_gslib_with_commas_or_one_variable():
    for body in (BODY.replace(" ", ", "), BODY.replace(" ", ","), BODY.replace(".", ",")):
        assert_same(read(f"Survey\n3\nx\ny\nz\n{body}"))
    assert read("Grid\n1 2 1 1\nvalue\n4\n5\n").to_dict("list") == {"value": [4, 5]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"Survey\n4\nx\ny\nzinc in ppm\n{BODY}", "counts 4 variables and 3 names"),
        (f"Survey\n2\nx\ny\nzinc in ppm\n{BODY}", "counts 2 variables and 3 names"),
        (f"Survey\n3\nx\ny\nzinc in ppm\n{BODY}1 2\n", "line 9 has 2 values"),
    ],
)
def test_broken_gslib(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "names", "count"),
    [
        ("z\n1\nNA\n3\n", ["z"], 3),
        ("z\n1\nn.d.\n3\n", ["z"], 3),
        ("site,z\n2,1.5\nNew York,3\nB,4\n5,6\n", ["site", "z"], 4),
        ("Survey\n2\nsite z\nA 1\nB 2\nC 3\n", ["site", "z"], 3),
        ("Survey\n2020\nx y\n1 2\n", ["x", "y"], 1),
        ("# of birds,x\n1,2\n", ["# of birds", "x"], 1),
        ('id,note,z\n1,"two\nlines",3\n2,b,4\n', ["id", "note", "z"], 2),
        ("# my data\nx,2020\n1,2\n", ["x", "2020"], 1),
        ("Survey\n2020;x\n1;2\n", ["2020", "x"], 1),
        ("id z\n2 1.5\nb 2.5\na 3.5\n3 4.5\n", ["id", "z"], 4),
        ("#,x\n1,2\n", ["#", "x"], 1),
        ("# my data\nx y\n1 2\n", ["x", "y"], 1),
        ("Rain data\nsite x 2020\nA 1 2\nB 3 4\n", ["site", "x", "2020"], 2),
        ("id,x\n1,2,\n2,3,\n", ["id", "x"], 2),
    ],
)
def test_ordinary_tables_that_resemble_these(text, names, count):
    table = read(text)
    assert (list(table), len(table)) == (names, count)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";", ", "])
@pytest.mark.parametrize(
    "header", ["{}", "x y z", "x, y, z", "Survey of soil\n\n{}", "{}\nm m ppm\nunits: all metric"]
)
def test_savetxt(delimiter, header):
    header = header.format(delimiter.join("xyz"))
    np.savetxt(file := io.StringIO(), TABLE, delimiter=delimiter, header=header, footer="the end")
    assert_same(read(file.getvalue()))


def test_the_comment_mark_does_not_make_up_for_a_name():
    with pytest.raises(ValueError, match="no comment above line 2 has a name for each"):
        read(f"# x y\n{BODY}")


def test_header_line_chooses_among_comments():
    assert_same(read(f"# x y z\n# east north zinc\n{BODY}", header_line=1))


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize("labels", [[1, 2, 3], [3, 1, 2], ["a", "b", "c"]])
@pytest.mark.parametrize("first", ["0.5", "NA"])
def test_write_table(delimiter, quote, labels, first):
    rows = [f'"{label}" {row}' for label, row in zip(labels, BODY.splitlines(), strict=True)]
    text = "\n".join(['"x" "y" "z"', *rows]).replace(" 0.5", f" {first}")
    table = read(text.replace(" ", delimiter).replace('"', quote))
    assert table.pop("Unnamed: 0").tolist() == labels
    assert_same(table, TABLE.replace(0.5, np.nan) if first == "NA" else TABLE)


def test_write_table_with_commas_in_its_cells():
    table = read('"town" "z"\n"7" "Ayr, East" 1,5\n"90" "Rye, West" 2,5\n')
    assert table.iloc[1].tolist() == [90, "Rye, West", 2.5]


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1.5,2.5,3\n2.5,3.5,4\n",
        "x,y\n1.5,NA,3\n2.5,3.5,4\n",
        "x,y\n1,2,3\n4,5,6\n",
        "id,x,z\n1,2.5,3,5\n2,3.5,4,5\n",
        "soil,z\nclay,1,5\nclay,2,5\n",
        "x,y\n1,2,\n2,3,note\n3,4,\n",
    ],
)
def test_a_ragged_file_is_not_taken_for_row_names(text):
    with pytest.raises(ValueError, match=r"line 2 has . cells"):
        read(text)


@pytest.mark.parametrize("writer", ["to_csv", "to_excel"])
@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("index", [[0, 1, 2], list("abc"), [list("abc"), [4, 5, 6]]])
@pytest.mark.parametrize("gap", [0.5, np.nan])
def test_an_unnamed_index(writer, width, index, gap):
    table = TABLE.replace(0.5, gap).iloc[:, -width:]
    getattr(table.set_axis(index), writer)(file := io.BytesIO())
    found = parse_table(file.getvalue(), "f")
    assert found.columns[0] == "Unnamed: 0"
    assert_same(found.iloc[:, -width:], table)
