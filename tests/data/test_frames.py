import datetime
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import spmcmc as sp
from spmcmc.data.tables import as_table
from support.data import survey

MOMENT = datetime.datetime(2020, 1, 2, 3, tzinfo=datetime.UTC)
FRAME = pl.DataFrame(
    {
        "count": [1, 2, None],
        "seen": [True, False, None],
        "text": ["NA", "b", None],
        "soil": pl.Series(["sand", "clay", None], dtype=pl.Categorical),
        "grade": pl.Series(["high", "low", None], dtype=pl.Enum(["low", "high"])),
        "day": [MOMENT.date(), MOMENT.date(), None],
        "time": pl.Series([MOMENT, MOMENT, None]).dt.convert_time_zone("Asia/Tokyo"),
        "price": [Decimal("1.10"), Decimal("2.25"), None],
    }
)
ARROW = FRAME.to_arrow()


@pytest.mark.parametrize("data", [FRAME, FRAME.lazy(), ARROW, ARROW.to_batches()[0]])
def test_columns_keep_their_meaning(data):
    table = as_table(data, "data")
    first = [1, True, "NA", "sand", "high", pd.Timestamp("2020-01-02"), MOMENT, 1.1]
    assert table.iloc[0].tolist() == first
    assert table.iloc[2].isna().all()
    assert list(table["grade"].cat.categories) == ["low", "high"]
    assert set(table["soil"].cat.categories) == {"clay", "sand"}
    assert [table[name].dtype.kind for name in ("count", "day", "time", "price")] == list("fMMf")


def test_polars_needs_no_pyarrow():
    code = """import sys; sys.modules["pyarrow"] = None
import polars as pl
from spmcmc.data.tables import as_table
kinds = pl.Float64, pl.String, pl.Boolean, pl.Date, pl.Datetime("us", "UTC"), pl.Decimal(9, 2)
frame = pl.DataFrame({str(kind): pl.Series([1, None]).cast(kind) for kind in kinds})
frame = frame.with_columns(level=pl.col("String").cast(pl.Categorical))
assert as_table(frame, "data").count().tolist() == [1] * 7
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.filterwarnings("ignore::spmcmc.ConvergenceWarning")
@pytest.mark.parametrize("convert", [pl.DataFrame, pa.table])
def test_fit_predict_and_score_as_with_pandas(convert):
    def scores(table):
        fit = sp.GP("z ~ a", table, ("x", "y")).sample(20, chains=1, seed=1, progress=False)
        return fit.predict(table).score(table["z"])

    table = survey(20)
    table.loc[table.index[3], "z"] = np.nan
    pd.testing.assert_series_equal(scores(convert(table.reset_index(drop=True))), scores(table))
