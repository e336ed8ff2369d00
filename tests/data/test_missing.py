import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spmcmc as sp
from spmcmc.data.reading import missing
from spmcmc.data.reading.files import parse_table

SINGLE = ["-3.4028235e38", "-3.40282e+38", "-3.4028234663852886e38", "-3.40282306074e+38"]


def column(cells, **options):
    text = "x;z\n" + "".join(f"{i};{cell}\n" for i, cell in enumerate(cells))
    return parse_table(text.encode(), "f", **options)["z"]


@pytest.mark.parametrize(
    "code", [-9999, -9999.0, np.float32(-9999), np.int16(-9999), "-9999,0", "−9999", "-9.999e3"]
)
@pytest.mark.parametrize("value", ["2.5", "2,5", "clay"])
def test_a_code_matches_by_value(code, value):
    cells = ["-9999", "-9999.0", "-9999.00", "-9.999e3", "-9999,0", "−9999", "-9 999"]
    found = column([value, *cells], missing=[code])
    assert found[0] == (value if value == "clay" else 2.5)
    assert found[1:].isna().all()


@pytest.mark.parametrize("code", [*SINGLE, -3.4e38, np.finfo(np.float32).min])
def test_a_single_precision_fill_matches_to_any_digits(code):
    found = column([*SINGLE, f"{float(SINGLE[2]):f}", "-3.39e38", "3.4028235e38"], missing=code)
    assert found.isna().tolist() == [True] * 5 + [False] * 2


@pytest.mark.parametrize(
    ("code", "same", "other"),
    [
        (-9999, "-9999", ["-9999.0001", "-9999.01", "-9998", "9999"]),
        (-99.9, "-99.90000153", ["-99.90001", "-99.9000001"]),
        (1e20, "1.00000002e20", ["1.001e20"]),
        (7, "7.0", ["007", "07"]),
        ("007", "007", ["7"]),
        (0, "-0.0", ["1e-50", "00"]),
        (99999999, "99999999.0", ["100000000"]),
        ("12345678901234567890", "12345678901234567890", ["12345678901234567891"]),
    ],
)
def test_near_values_and_labels_are_kept(code, same, other):
    assert column([same, *other], missing=[code]).isna().tolist() == [True] + [False] * len(other)


def test_the_decimal_mark_decides_what_is_a_code():
    assert np.isnan(column(["-9.999", "2,5"], missing=[-9999])[0])
    assert column(["-9.999", "2.5"], missing=[-9999])[0] == -9.999


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet"])
def test_codes_in_typed_files(writer):
    columns = {"a": [-9999, 1], "b": [-9999, 1.5], "c": np.float32([-99.9, 2])}
    table = pd.DataFrame({**columns, "d": ["-9999.0", "NA"], "e": pd.Categorical(["?", "u"])})
    getattr(table, writer)(file := io.BytesIO(), index=False)
    found = parse_table(file.getvalue(), "f", missing=["-9999,0", -99.9, "?"])
    assert found.iloc[0].isna().all()
    assert found.iloc[1].tolist() == [1, 1.5, 2, "NA", "u"]


@pytest.mark.parametrize("word", ["n.d.", "N.D.", "n/d", "nil", "none", "ND", "<0.1"])
def test_a_low_value_is_not_missing(word):
    assert column(["1.5", word]).tolist() == ["1.5", word]


@pytest.mark.parametrize("formula", ["z ~ 1", "x ~ z"])
def test_a_low_value_among_decimal_commas_is_named(formula):
    table = pd.DataFrame({"x": range(13), "z": column(["n.d.", *(f"{i},5" for i in range(12))])})
    with pytest.raises(ValueError, match=r"has 'n\.d\.' in row 0"):
        sp.GP(formula, table, ["x"])


@pytest.mark.parametrize(
    ("row", "spellings", "among_text"),
    [("In any column", missing.ANYWHERE, True), ("Among numbers", missing.AMONG_NUMBERS, False)],
)
def test_the_manual_lists_the_spellings(row, spellings, among_text):
    manual = (Path(__file__).parents[2] / "docs/data.md").read_text("utf-8")
    listed = re.findall("`(.*?)`", re.search(rf"\| {row} \|.*", manual)[0])
    assert listed == list(spellings)
    assert column(["1.5", *listed]).count() == 1
    assert column(["clay", *listed]).count() == (1 if among_text else 1 + len(listed))
