import csv
import io

import pandas as pd

from spmcmc.storage.writing import as_csv, beside


def test_text_cannot_run_in_a_spreadsheet_and_numbers_stay_numbers():
    risky = ["=1+1", "+A1", "-A1", "@SUM(1)", "\t=1", " =1"]
    table = pd.DataFrame({"=name": pd.Categorical(risky), "n": -1.5, "safe": "a=b"})
    header, *rows = csv.reader(io.StringIO(as_csv(table).decode(), newline=""))
    assert header == ["'=name", "n", "safe"]
    assert rows == [[f"'{text}", "-1.5", "a=b"] for text in risky]


def test_a_users_column_is_kept_when_a_result_takes_its_name():
    joined = beside(pd.DataFrame({"mean": [1], "mean_input": [2]}), pd.DataFrame({"mean": [3]}))
    assert joined.to_dict("records") == [{"mean_input_input": 1, "mean_input": 2, "mean": 3}]
