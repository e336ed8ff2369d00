import csv
import io
import os

import pandas as pd
import pytest

from spmcmc.storage.writing import as_csv, atomically, beside


def test_text_cannot_run_in_a_spreadsheet_and_numbers_stay_numbers():
    risky = ["=1+1", "+A1", "-A1", "@SUM(1)", "\t=1", " =1"]
    table = pd.DataFrame({"=name": pd.Categorical(risky), "n": -1.5, "safe": "a=b"})
    header, *rows = csv.reader(io.StringIO(as_csv(table).decode(), newline=""))
    assert header == ["'=name", "n", "safe"]
    assert rows == [[f"'{text}", "-1.5", "a=b"] for text in risky]


def test_a_users_column_is_kept_when_a_result_takes_its_name():
    joined = beside(pd.DataFrame({"mean": [1], "mean_input": [2]}), pd.DataFrame({"mean": [3]}))
    assert joined.to_dict("records") == [{"mean_input_input": 1, "mean_input": 2, "mean": 3}]


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664, 0o444])
def test_a_replaced_file_keeps_its_permissions(tmp_path, mode):
    path = tmp_path / "private"
    path.touch()
    path.chmod(mode)
    os.utime(path, (0, 0))
    with atomically(path) as scratch:
        scratch.write_text("new")
        assert scratch.stat().st_mode & 0o077 == 0
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", mode)
    assert path.stat().st_mtime > 0


def test_a_new_file_gets_the_usual_permissions(tmp_path):
    (tmp_path / "usual").touch()
    with atomically(tmp_path / "new"):
        pass
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode
