import gzip
import io

import numpy as np
import pandas as pd
import pytest

import spmcmc as sp
from spmcmc.data.censoring import flag_name, holds_limits, sides, with_limits_read
from spmcmc.data.reading.files import parse_table

CELLS = ["<0.1", "1.234", "<=0.25", "≤2", ">500", "NA", "7"]
NUMBERS = [0.1, 1.234, 0.25, 2, 500, np.nan, 7]
FLAGS = ["left", "", "left", "left", "right", "", ""]


def text(cells, delimiter=";", other="1", head=None):
    lines = [delimiter.join([cell, other, str(i)]) for i, cell in enumerate(cells)]
    return "\n".join([head or delimiter.join(["Cd", "x", "y"]), *lines]).encode()


def typed(writer, cells):
    table = pd.DataFrame({"Cd": cells, "x": 1.5, "y": range(len(cells))})
    getattr(table, writer)(file := io.BytesIO(), index=False)
    return file.getvalue()


def both_ways(content, **options):
    """With censored=, and as a model reads what read_table gives without it."""
    direct = parse_table(content, "f", censored="Cd", **options)
    later = with_limits_read(parse_table(content, "f", **options), "Cd")
    pd.testing.assert_frame_equal(direct, later)
    return direct


COMMAS = [cell.replace(".", ",") for cell in CELLS]
FILES = {
    "csv": lambda: text(CELLS, ","),
    "tabs": lambda: text(CELLS, "\t"),
    "spaces": lambda: text(CELLS, " "),
    "gzip": lambda: gzip.compress(text(CELLS, ",")),
    "decimal commas": lambda: text(["<\xa00,1", *COMMAS[1:]]),
    "savetxt": lambda: text(CELLS, " ", "1.5", "# Cd x y"),
    "gslib": lambda: text(CELLS, " ", "1.5", "Soil\n3\nCd\nx\ny"),
    "gslib with commas": lambda: text(COMMAS, " ", "1,5", "Soil\n3\nCd\nx\ny"),
    "xlsx": lambda: typed("to_excel", ["< 0,1", 1.234, "<=0,25", "≤2", ">500", None, 7]),
    "parquet": lambda: typed("to_parquet", CELLS),
    "parquet categories": lambda: typed("to_parquet", pd.Categorical(COMMAS)),
}


@pytest.mark.parametrize("form", FILES)
def test_limits_are_read_from_every_format(form):
    table = both_ways(FILES[form]())
    assert list(table) == ["Cd", "Cd_censored", "x", "y"]
    np.testing.assert_array_equal(table["Cd"], NUMBERS)
    assert table[flag_name("Cd")].tolist() == FLAGS


@pytest.mark.parametrize(
    ("content", "options", "numbers"),
    [
        (text(["<1", "1.234"], other="2,5"), {}, [1, 1234]),
        (text(["<1", "1,234"], other="2,5"), {}, [1, 1.234]),
        (text(["<1,000", "1,234"], other="2.5"), {}, [1000, 1234]),
        (text(["<1", "1.234"], ","), {}, [1, 1.234]),
        (text(["<1", "1.234"]), {"decimal": ","}, [1, 1234]),
        (text(["<0,1", "1.234", "2,5"]), {}, [0.1, 1234, 2.5]),
        (text(["<0.1", "2,5", "-"]), {}, [0.1, 2.5, np.nan]),
        (text(["<0,1", "-9999,0", "1,234"]), {"missing": [-9999, 0.1]}, [0.1, np.nan, 1.234]),
        (text(["<0,1", *(f"{i},125" for i in range(12))]), {}, [0.1, *np.arange(12) + 0.125]),
        (text(["<1,500", *(f"{i},5" for i in range(12))]), {}, [1.5, *np.arange(12) + 0.5]),
        (typed("to_parquet", ["<1", "1.234", None]), {"decimal": ","}, [1, 1234, np.nan]),
        (text(["0,5", "2"]), {}, [0.5, 2]),
    ],
    ids=range(12),
)
def test_the_decimal_mark_is_the_files(content, options, numbers):
    np.testing.assert_array_equal(both_ways(content, **options)["Cd"], numbers)


@pytest.mark.parametrize(
    "cells", [["<1", "1,234"], ["<1", "1.234"], ["<0,1", "1.234"], ["<1,000", "0.5", "2,5"]]
)
def test_a_doubtful_mark_is_refused(cells):
    with pytest.raises(ValueError, match=r"'Cd' is ambiguous.*decimal="):
        parse_table(text(cells), "f", censored="Cd")
    with pytest.raises(ValueError, match=r"'Cd' is ambiguous.*decimal="):
        with_limits_read(parse_table(text(cells), "f"), "Cd")


@pytest.mark.parametrize(
    "cells", [["<1,000", ">1,000"], ["<0,5", "1", "?"], ["<1.000", "1-5", "7"]]
)
def test_labels_keep_their_spelling(cells):
    assert parse_table(text(cells, other="2,5"), "f")["Cd"].tolist() == cells


def test_a_workbook_may_show_the_sign_by_a_format():
    import openpyxl

    book = openpyxl.Workbook()
    for row in [["Cd", "x"], [1.125, 1], [0.3, 2], [500, 3], [0.7, 4]]:
        book.active.append(row)
    for cell, shown in {"A2": '"<"0.0', "A4": r"\>0", "A5": "[<1]0.00;0"}.items():
        book.active[cell].number_format = shown
    book.save(file := io.BytesIO())
    table = parse_table(file.getvalue(), "f", censored="Cd")
    assert table["Cd"].tolist() == [1.125, 0.3, 500, 0.7]
    assert table["Cd_censored"].tolist() == ["left", "", "right", ""]


def test_several_columns(tmp_path):
    (tmp_path / "a.csv").write_text("Cd,Pb\n<1,2\n3,>4\n")
    table = sp.read_table(tmp_path / "a.csv", censored=["Pb", "Cd"])
    assert table.to_numpy().tolist() == [[1, "left", 2, ""], [3, "", 4, "right"]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        *[
            (text(["<1", word, "2"]), {}, f"has '{word}' in row 1. The limit must be given")
            for word in ("<LOD", "ND", "n.d.", "< DL", "bdl")
        ],
        *[
            (text(["<1", word]), {}, "in row 1. (Correct|The limit)")
            for word in ("<", "<<1", "1-2", "<0.1 mg", "<inf", "true")
        ],
        (text(["<1", "-"]), {"missing": [-9999]}, "has '-' in row 1"),
        (text(["<1", "2"], head="Cd;Cd_censored;y"), {}, "already has a column 'Cd_censored'"),
        (text(["<1", "2"], head="cd;x;y"), {}, "Unknown censored column 'Cd'. Did you mean 'cd'"),
        (text(["<0.1", "2"]), {"missing": ["<0.1"]}, "Take it out of missing="),
        (typed("to_parquet", ["<0.1", "2"]), {"missing": "<0.1"}, "Take it out of missing="),
    ],
    ids=range(16),
)
def test_refusals(content, options, message):
    with pytest.raises(ValueError, match=message):
        parse_table(content, "f", censored="Cd", **options)


def test_censored_must_be_names():
    with pytest.raises(TypeError, match="censored must be a column's name"):
        parse_table(text(CELLS), "f", censored=True)


def test_a_limit_that_is_declared_missing_draws_a_warning():
    with pytest.warns(sp.DataWarning, match=r"'<0\.1'.*biases.*censored='Cd'"):
        assert parse_table(text(["<0.1", "2"]), "f", missing=["<0.1"])["Cd"].count() == 1


def test_a_table_in_memory_is_copied_with_its_index():
    table = pd.DataFrame({"Cd": ["<0,1", 1.234, pd.NA, np.float32(2)]}, index=[5, 5, 3, 1])
    before, read = table.copy(), with_limits_read(table, "Cd")
    pd.testing.assert_frame_equal(table, before)
    np.testing.assert_array_equal(read["Cd"], [0.1, 1.234, np.nan, 2])
    assert read.index.tolist() == [5, 5, 3, 1]
    assert sides(read, "Cd_censored").tolist() == [-1, 0, 0, 0]


@pytest.mark.parametrize(
    ("cells", "holds"),
    [
        (["<0.1", "2"], True),
        ([2.0, ">5"], True),
        (["ND", "2"], True),
        (["<", ">"], False),
        (["<=", "0"], False),
        (["left", None], False),
        ([True, False], False),
    ],
)
def test_limits_are_told_from_flags(cells, holds):
    assert holds_limits(pd.DataFrame({"c": cells}), "c") is holds


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([True, False, False], [-1, 0, 0]),
        (pd.array([True, None, False], "boolean"), [-1, 0, 0]),
        (pd.array([1, None, 0], "Int8"), [-1, 0, 0]),
        ([1.0, np.nan, 0.0], [-1, 0, 0]),
        ([np.nan] * 3, [0, 0, 0]),
        (["Left", " RIGHT", ""], [-1, 1, 0]),
        (pd.Categorical(["<", ">", None]), [-1, 1, 0]),
        (["TRUE", "no", "Yes"], [-1, 0, -1]),
    ],
)
def test_sides(flags, expected):
    found = sides(pd.DataFrame({"c": flags}), "c")
    assert found.dtype == float
    assert found.tolist() == expected


@pytest.mark.parametrize("flag", [-1, 2, 0.5, "below", "<0.1"])
def test_another_flag_is_refused(flag):
    with pytest.raises(ValueError, match=rf"'c'.*{flag}'? in row 'b'. Write 'left'"):
        sides(pd.DataFrame({"c": [0, flag]}, index=["a", "b"]), "c")


@pytest.mark.parametrize("row", [0, 3])
@pytest.mark.parametrize(("cell", "advice"), [("<0.1", "To fit limits"), ("ND", "with its limit")])
def test_only_a_response_gets_the_advice(row, cell, advice):
    table = pd.DataFrame({"x": range(12), "z": np.arange(12) ** 2, "Cd": np.arange(1, 13) / 2})
    table["Cd"] = table["Cd"].astype(object).mask(table.index == row, cell)
    how = r"sp.GP\(\.\.\., censored='Cd'\), or --censored Cd on the command line"
    with pytest.raises(ValueError, match=f"'{cell}' in row {row}.*{advice}.*{how}"):
        sp.GP("log(Cd) ~ 1", table, ["x"])
    for formula, coords in [("z ~ Cd", ["x"]), ("z ~ 1", ["Cd"]), ("z - Cd ~ 1", ["x"])]:
        with pytest.raises(ValueError, match=f"'{cell}' in row {row}") as caught:
            sp.GP(formula, table, coords)
        assert "censored" not in str(caught.value)
