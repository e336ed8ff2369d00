"""The exported site, and the copied tutorials."""

import json
import re

import nbformat
import pytest

from spmcmc.cli import main
from spmcmc.widgets import export
from spmcmc.widgets.course import LESSONS


@pytest.mark.slow
def test_an_export_has_every_story_and_replaces_only_an_earlier_one(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "STOPS", 3)
    monkeypatch.setattr(export, "RACE", [0, 1, 30])
    for lesson in LESSONS[3], LESSONS[1]:
        export.export_site(tmp_path, [lesson])
        (recorded,) = json.loads((tmp_path / "lessons.js").read_text()[15:-2])["lessons"]
        assert [story["name"] for story in recorded["stories"]] == list(lesson.kind.presets)
        frames = [f for s in recorded["stories"] for f in s["frames"] + s.get("revealed", [])]
        assert {tmp_path / frame["file"] for frame in frames} == {*tmp_path.glob("frames/*")}
    story = recorded["stories"][-1]
    panel = lesson.kind(preset=story["name"])
    assert story["frames"][story["start"]]["sentence"] == panel._sentence
    assert all("posterior" in frame["sentence"] for frame in story["revealed"])


def test_an_export_keeps_off_another_site(tmp_path, capsys):
    (tmp_path / "index.html").write_text("mine")
    assert main(["demo", "--export", str(tmp_path)]) == 1
    assert "its own index.html" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_tutorials_are_copied_with_folded_answers_and_spare_a_students_work(tmp_path, capsys):
    folder = tmp_path / "week 1"
    assert main(["tutorials", str(folder)]) == 0
    first, *others = sorted(folder.iterdir())
    for path in (first, *others):
        text = "\n".join(cell.source for cell in nbformat.read(path, 4).cells)
        exercises = text.partition("## Exercises")[2].partition("<details>")[0]
        assert len(re.findall(r"^\d\. ", exercises, re.MULTILINE)) == text.count("<summary>Answer")
        assert "../" not in text
    first.write_text("my work")
    others[0].unlink()
    assert main(["tutorials", str(folder)]) == 0
    assert (first.read_text(), others[0].exists()) == ("my work", True)
    assert "Copied 1 of 8" in capsys.readouterr().out
