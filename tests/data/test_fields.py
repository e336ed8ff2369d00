import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import spmcmc as sp

VALUES = np.random.default_rng(0).normal(size=(2, 12, 3))
FIELDS = xr.DataArray(VALUES, {"run": ["b", "a"], "year": range(2000, 2012), "x": [0.0, 1, 2]})
TABLE = FIELDS.to_dataframe("t").reset_index()


def test_paired_years_give_the_papers_variance():
    table = sp.period_differences(FIELDS, (2000, 2003), [(2004, 2007), (2008, 2011)])
    assert list(table.columns) == ["run", "x", "period", "difference", "variance"]
    late, gaps = table[table["period"] == "2008-2011"], VALUES[:, 8:] - VALUES[:, :4]
    assert_allclose(late["difference"], gaps.mean(axis=1).ravel())
    squares = (gaps - gaps.mean(axis=1, keepdims=True)) ** 2
    assert_allclose(late["variance"], squares.sum(axis=1).ravel() / 3 / 4)


def test_tables_dates_gaps_and_unequal_periods():
    dated = TABLE.assign(year=pd.to_datetime(TABLE["year"].map(str), format="%Y")).drop(index=0)[
        ::-1
    ]
    table = sp.period_differences(dated, (2000, 2003), {"late": (2006, 2011)}, value="t")[::-1]
    expected = VALUES[:, :4].var(axis=1, ddof=1) / 4 + VALUES[:, 6:].var(axis=1, ddof=1) / 6
    assert_allclose(table["variance"], [np.nan, *expected.ravel()[1:]])
    assert list(table["period"].unique()) == ["late"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"periods": (2010, 2013)}, "needs the years 2012, 2013"),
        ({"periods": (2011, 2008)}, "must run forwards"),
        ({"baseline": 2000}, "baseline must be a first and last year"),
        ({"value": None}, "Give value="),
        ({"year": "yaer"}, "Did you mean 'year'"),
        ({"fields": TABLE.drop(columns="run")}, "repeats the year 2000"),
        ({"fields": TABLE.assign(x=TABLE["x"] + 0.1 * (TABLE["year"] > 2005))}, "one grid"),
        ({"fields": TABLE.assign(period=1)}, "already has a column 'period'"),
    ],
)
def test_mistakes(changes, message):
    usual = {"fields": TABLE, "baseline": (2000, 2003), "periods": (2008, 2011), "value": "t"}
    with pytest.raises((ValueError, TypeError), match=message):
        sp.period_differences(**{**usual, **changes})
