import pytest

import spmcmc as sp
from spmcmc.cli import main
from support.commands import skip_drawing
from support.data import survey

FIT = ["fit", "~/data.csv", "--formula", "z ~ a", "--coords", "x", "y", "--chains", "1"]
FIT += ["--draws", "20", "--warmup", "0", "--seed", "1"]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    skip_drawing(monkeypatch)
    survey(15).to_csv("data.csv", index=False)
    (tmp_path / "res").mkdir()
    return tmp_path


def test_results_go_home_keep_their_permissions_and_leave_nothing_stale(home):
    for name in ("fit.nc", "predictions.csv", "effects.csv"):
        (home / "res" / name).write_text("old")
        (home / "res" / name).chmod(0o600)
    (home / "archived.csv").write_text("old")
    (home / "res" / "summary.csv").symlink_to(home / "archived.csv")
    assert main([*FIT, "--out=~/res", "--predict=~/data.csv"]) == 0
    modes = {path.name: path.stat().st_mode & 0o777 for path in (home / "res").iterdir()}
    assert modes.keys() == {"fit.nc", "predictions.csv", "report.html", "summary.csv"}
    assert modes["fit.nc"] == modes["predictions.csv"] == 0o600
    assert (home / "archived.csv").read_text() == "old"
    assert not (home / "~").exists()


@pytest.mark.parametrize("trouble", ["read-only", "too long", "does not exist", "cannot be saved"])
def test_an_output_that_cannot_be_written_is_found_first(home, monkeypatch, capsys, trouble):
    def refuse(table):
        raise ValueError("This table cannot be saved.")

    monkeypatch.setattr(sp.GP, "sample", lambda *_, **__: pytest.fail("It sampled."))
    if trouble == "read-only":
        (home / "res" / "summary.csv").touch(0o444)
    elif trouble == "does not exist":
        (home / "res" / "fit.nc").symlink_to(home / "gone" / "fit.nc")
    elif trouble == "cannot be saved":
        monkeypatch.setattr("spmcmc.storage.fits.encode_table", refuse)
    assert main([*FIT, "--out", "r" * 300 if trouble == "too long" else "res"]) == 1
    assert trouble in capsys.readouterr().err
    assert not list(home.glob("res/.*"))


def test_a_study_checks_its_folder_first(home, capsys):
    (home / "res" / "times.csv").mkdir()
    assert main(["study", "park", "--quick", "--out=~/res"]) == 1
    assert "is a folder, where a result must go" in capsys.readouterr().err
