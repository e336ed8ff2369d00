"""Any table that fits also saves, loads and predicts the same."""

import datetime as dt
import enum
import json
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spmcmc as sp
from spmcmc.storage.frames import decode_table, encode_table
from support.data import XY, short_fit, survey

TABLE, CODES = survey(12), [1, 0, 2] * 4
Soil = enum.Enum("Soil", "sand clay loam")
MONTHS = pd.period_range("2020-09", periods=3, freq="M")
ZONED = pd.date_range("2020-03-28", periods=3, tz="Europe/Paris")
DAYS = [dt.date(2020, 1, day) for day in (3, 1, 2)]
DECIMALS = [Decimal(text) for text in ("1.50", "10.25", "9.00")]


def objects(*values):
    return pd.Series(values, dtype=object)


def arrow(values, kind=None):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, kind)))


def dictionary(values):
    return arrow(pa.DictionaryArray.from_arrays(pa.array([0, 1, 2], pa.int8()), values))


# Three values of each kind.
NUMBERS = {
    **{
        kind: pd.Series([3, 1, 20]).astype(kind)
        for kind in ("int8", "uint64", "Int64", "UInt8", "int32[pyarrow]", "Sparse[int]")
    },
    **{
        kind: pd.Series([0.1, 0.0, 2.7]).astype(kind)
        for kind in ("float32", "Float32", "Float64", "float[pyarrow]", "Sparse[float]")
    },
    **{
        kind: pd.Series([True, False, True]).astype(kind)
        for kind in ("bool", "boolean", "bool[pyarrow]")
    },
    "decimals": objects(*DECIMALS),
    "Arrow decimals": arrow(DECIMALS),
    "huge": objects(2**70, 1, -(2**71)),
}
LABELS = {
    **{
        kind: pd.Series(["é", "b", "𝔸 "]).astype(kind)
        for kind in ("str", "object", "string", "large_string[pyarrow]", "category")
    },
    "NUL": objects("a\0b", "c", "\0"),
    "periods": pd.Series(MONTHS),
    "intervals": pd.Series(pd.interval_range(0, 3)),
    "zoned": pd.Series(ZONED),
    "times": pd.Series(ZONED.tz_localize(None).as_unit("s")),
    "dates": objects(*DAYS),
    "durations": objects(*(dt.timedelta(hours=h) for h in (-1, 30, 2))),
    "bytes": objects(b"\xff", b"a\0", b"Z"),
    "mixed": objects(1, "one", 2.5),
    "tuples": objects((1, "a"), (2, "b"), (10, "c")),
    "enum": objects(*Soil),
    "Arrow dates": arrow(DAYS),
    "Arrow times": arrow(ZONED),
    "Arrow bytes": arrow([b"a", b"\xff", b"c"]),
    "dictionary": dictionary(["mid", "low", "high"]),
    "dictionary of numbers": dictionary([10, 9, 2]),
    "dictionary of dates": dictionary(DAYS),
}
LABELS |= {
    f"categories of {kind}": pd.Series(pd.Categorical(values, values.unique()[::-1]))
    for kind, values in {**LABELS, **NUMBERS}.items()
    if kind
    in [
        "periods",
        "intervals",
        "dates",
        "bool",
        "mixed",
        "zoned",
        "bytes",
        "enum",
        "float32",
        "Int64",
        "tuples",
    ]
}
OTHERS = {
    "lists": objects([1, [2]], [], ["a", None]),
    "dicts": objects({"a": 1}, {(1, 2): [3]}, {}),
    "alike": objects(1, True, 1.0),
    "alike text": objects("a\0b", "a\0c", "\ud800"),
    "complex": pd.Series([1j, 2, 3 + 1j]),
    "vast": objects(10**5000, 1, 2),
    "arrays": objects(np.arange(2), np.eye(2), np.array(["a"])),
    "sets": objects({1}, {2, 3}, set()),
    "Arrow lists": arrow([[1, 2], [], [3]]),
    "Arrow structs": arrow([{"a": 1}, {"a": None}, {"a": 3}]),
    "Arrow nulls": arrow([None] * 3),
}
KINDS = {**NUMBERS, **LABELS, **OTHERS}


def filled(kind, gap=False):
    values = KINDS[kind].take(CODES).reset_index(drop=True)
    return values[1:].reindex(values.index) if gap else values


def check(table, formula, path):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = short_fit(sp.GP(formula, table, XY), 2, warmup=0, chains=1)
        fit.save(path)
        loaded = sp.load(path)
    assert loaded.model.terms == fit.model.terms
    assert loaded.model.data.isna().to_numpy().tolist() == table.isna().to_numpy().tolist()
    expected = fit.predict().table
    for new in (None, table):
        assert np.array_equal(loaded.predict(new).table, expected)
    assert list(map(str, loaded.predict().table.index)) == list(map(str, expected.index))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*NUMBERS, *LABELS])
def test_each_kind_of_covariate(tmp_path, kind):
    formula = "z ~ u" if kind in NUMBERS else "z ~ C(u)"
    index = pd.Index(filled(kind), dtype=filled(kind).dtype if kind == "durations" else None)
    check(TABLE.assign(u=filled(kind)).set_axis(index), formula, tmp_path / "fit.nc")


@settings(max_examples=15)
@given(
    used=st.sampled_from([*NUMBERS, *LABELS]),
    unused=st.lists(st.tuples(st.sampled_from(list(KINDS)), st.booleans()), max_size=6),
    name=st.text(max_size=3).map("_{}".format),
    index=st.lists(st.sampled_from([*NUMBERS, *LABELS]), max_size=2),
)
def test_any_table(tmp_path_factory, used, unused, name, index):
    others = [filled(*choice).rename(name) for choice in unused]
    table = pd.concat([TABLE.assign(u=filled(used)), *others], axis=1)
    if index:
        table = table.set_index([pd.Index(filled(kind), name=name) for kind in index])
    check(table, "z ~ a + C(u)", tmp_path_factory.mktemp("any") / "fit.nc")


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize(
    "kind", [k for k in KINDS if k not in ("arrays", "sets") and "enum" not in k]
)
def test_values_come_back(kind, gap):
    values = filled(kind, gap)
    arrays, description = encode_table(values.to_frame("u"))
    restored = decode_table(arrays, json.loads(json.dumps(description)))["u"]
    assert restored.isna().tolist() == values.isna().tolist()
    assert list(restored.dropna()) == list(values.dropna())


@pytest.mark.parametrize("kind", NUMBERS)
def test_numbers_of_any_type_are_numbers(kind):
    table = TABLE.assign(u=filled(kind), w=filled(kind, gap=True))
    assert sp.GP("z ~ u", table, XY).terms == ("Intercept", "u")
    assert sp.GP("w ~ a", table, XY).n_missing == 1


@pytest.mark.parametrize(
    ("kind", "entry"),
    [
        (
            "dictionary",
            {"dtype": str(LABELS["dictionary"].dtype), "levels": ["mid", "low", "high"]},
        ),
        ("periods", {"dtype": "category", "levels": list(map(str, MONTHS)), "ordered": False}),
    ],
)
def test_columns_as_version_1_wrote_them(tmp_path, monkeypatch, kind, entry):
    def as_it_was(table):
        arrays, description = encode_table(table)
        arrays["column_4"], description["column"][4] = np.array(CODES), {"name": "u", **entry}
        return arrays, description

    monkeypatch.setattr("spmcmc.storage.fits.encode_table", as_it_was)
    check(TABLE.assign(u=filled(kind)), "z ~ C(u)", tmp_path / "fit.nc")
