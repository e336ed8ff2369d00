"""The lessons as a web site with no Python: every picture is drawn beforehand, by the panels."""

import hashlib
import io
import itertools
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import ipywidgets as ui
import numpy as np
from PIL import Image

from spmcmc.runtime.blas import serial
from spmcmc.runtime.progress import Progress, reporter
from spmcmc.storage.writing import atomically, prepare_folder
from spmcmc.widgets import CountsPanel, DataPanel, LargeDataPanel, PriorPanel, controls
from spmcmc.widgets.assets import asset
from spmcmc.widgets.course import LESSONS, TITLE, WELCOME, Lesson
from spmcmc.widgets.lesson_panel import LessonPanel, Preset
from spmcmc.widgets.panel import Panel, canvas_of, sentence_of
from spmcmc.widgets.playing_panel import PlayingPanel

SCALE, QUALITY = 1.4, 72
STOPS, STOPS_IF_REFITTED, SEEDS = 13, 4, 6
REFITTING = CountsPanel, LargeDataPanel, PriorPanel
# A race goes a sweep at a time at first, and then ever faster.
RACE = np.unique(np.append(np.arange(21), np.geomspace(20, 2000, 30).round())).astype(int).tolist()
SWEEPS_AT_A_STOP = 1000
SCRIPTS = "site.js", "site.css"
MARK = '<meta name="generator" content="spmcmc">'
OWN_DATA = (
    "This is what the lesson makes of house prices in Baltimore. To fit your own file, install "
    "spmcmc and run: spmcmc demo"
)


def export_site(
    folder: Path, lessons: Sequence[Lesson] = LESSONS, progress: Progress = False
) -> Path:
    """Return the page to open. An earlier export in the folder is replaced."""
    page = folder / "index.html"
    is_ours = page.is_file() and MARK.encode() in page.read_bytes()
    names = [page.name, "lessons.js", *SCRIPTS]
    if not is_ours and (taken := [n for n in (*names, "frames") if (folder / n).exists()]):
        raise FileExistsError(
            f"{str(folder)!r} has its own {taken[0]}, which the site would replace. Choose another "
            "folder."
        )
    prepare_folder(folder, names, "--export")
    _write(page, asset("site.html"))  # first, so that a run that is stopped can be repeated
    for name in SCRIPTS:
        _write(folder / name, asset(name))
    album = _Album(folder / "frames")
    with reporter(progress, len(lessons), "Drawing", "lesson") as report:
        recorded = []
        for lesson in lessons:
            recorded.append(_record(lesson, album))
            report(len(recorded))
    # A script, since a page that is opened as a file may not fetch one.
    course = {"title": TITLE, "welcome": WELCOME, "lessons": recorded}
    _write(folder / "lessons.js", f"const COURSE = {json.dumps(course)};\n")
    album.remove_others()
    return page


class _Album:
    """Pictures are named by their contents, so that two alike are stored once."""

    def __init__(self, folder: Path):
        folder.mkdir(exist_ok=True)
        self._folder, self._names = folder, set[str]()

    def frame(self, panel: Panel, label: str = "") -> dict[str, str]:
        picture = canvas_of(panel).image
        if picture.layout.visibility == "hidden":
            raise ValueError(f"{panel!r} failed at {label}: {sentence_of(panel)}")
        name = f"spmcmc-{hashlib.sha256(picture.value).hexdigest()[:16]}.webp"
        if name not in self._names:
            self._names.add(name)
            pixels = Image.open(io.BytesIO(picture.value)).convert("RGB")
            pixels.save(self._folder / name, quality=QUALITY, method=1)
        return {"file": f"frames/{name}", "sentence": sentence_of(panel), "label": label}

    def remove_others(self) -> None:
        for path in self._folder.glob("spmcmc-*.webp"):
            if path.name not in self._names:
                path.unlink()


@serial
def _record(lesson: Lesson, album: _Album) -> dict[str, Any]:
    panel = lesson.open()
    canvas_of(panel).magnify(SCALE)
    if isinstance(panel, DataPanel):
        panel.run()
        assert panel.fit
        frame = album.frame(panel)
        frame["sentence"] = " ".join([frame["sentence"], *panel.fit.check().findings])
        stories = [{"name": "House prices", "text": OWN_DATA, "frames": [frame]}]
    else:
        assert isinstance(panel, LessonPanel)
        stories = [_story(panel, name, album) for name in panel.presets]
    words = {name: getattr(panel.guide, name) for name in ("title", "symbols", "picture")}
    return {"name": lesson.name, "purpose": lesson.purpose, "stories": stories, **words}


def _story(panel: LessonPanel, name: str, album: _Album) -> dict[str, Any]:
    preset = panel.presets[name]
    story: dict[str, Any] = {"name": name, "text": preset.story, "answer": preset.answer}
    panel.set(name)
    if isinstance(panel, PlayingPanel) and not preset.free:
        frames = [album.frame(panel, "0")]
        panel.reveal()
        revealed = [album.frame(panel, "0")]
        for before, sweeps in itertools.pairwise(RACE):
            panel.step(sweeps - before)
            frames.append(album.frame(panel, f"{sweeps:,}"))
        slider = panel.controls["speed"].description.split()[0]
        return story | {"slider": slider, "is_race": True, "frames": frames, "revealed": revealed}
    control = panel.controls[preset.free[0]]
    stops = _stops(control, STOPS_IF_REFITTED if isinstance(panel, REFITTING) else STOPS)
    story |= {"slider": control.description, "start": list(stops).index(control.value)}
    story["frames"] = list(_frames(panel, preset, stops, album))
    before = story["frames"][-1]
    if preset.answer:
        panel.reveal()
    if album.frame(panel, before["label"]) != before:  # it may answer in the picture too
        story["revealed"] = list(_frames(panel, preset, stops, album))
    return story


def _frames(
    panel: LessonPanel, preset: Preset, stops: dict[Any, str], album: _Album
) -> Iterator[dict[str, str]]:
    for value, label in stops.items():
        panel.set(None, **{preset.free[0]: value})
        if isinstance(panel, PlayingPanel):
            panel.step(SWEEPS_AT_A_STOP)
        yield album.frame(panel, label)


def _stops(control: Any, count: int) -> dict[Any, str]:
    """Values across a control, with its present one, and their labels."""
    if isinstance(control, ui.Dropdown):
        return {value: label for label, value in control.options}
    if isinstance(control, ui.BoundedIntText):
        values: list[Any] = list(range(control.value, control.value + SEEDS))
    else:
        spread = np.geomspace if isinstance(control, ui.FloatLogSlider) else np.linspace
        even = spread(*controls.limits(control), count)
        values = [controls.snapped(control, value) for value in even]
        nearest = min(values, key=lambda value: abs(value - control.value))
        values = sorted({control.value, *(value for value in values if value != nearest)})
    return {value: f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in values}


def _write(path: Path, text: str) -> None:
    with atomically(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
