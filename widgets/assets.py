"""The scripts and style sheets that come with the package, so that none is fetched."""

from pathlib import Path

import ipywidgets as ui

FOLDER = Path(__file__).with_name("static")


def asset(name: str) -> str:
    return (FOLDER / name).read_text(encoding="utf-8")


def style_sheet(name: str) -> ui.HTML:
    return ui.HTML(f"<style>{asset(name)}</style>", layout=ui.Layout(display="none"))
