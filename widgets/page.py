"""The page that `spmcmc demo` serves: a start page, and a menu of the lessons."""

import gc
import html
from typing import Any

import ipywidgets as ui

from spmcmc.widgets import controls
from spmcmc.widgets.assets import style_sheet
from spmcmc.widgets.course import LESSONS, TITLE, WELCOME

NAMES = ["Start", *(f"{number}. {lesson.name}" for number, lesson in enumerate(LESSONS, 1))]


class _Page(ui.Box):
    def __init__(self) -> None:
        self._menu = ui.Box([self._link(index) for index in range(len(NAMES))])
        self._views, self._body = {0: self._start_page()}, ui.VBox()
        self._loading = ui.Label("Loading…")
        super().__init__([self._menu, self._body, style_sheet("page.css")])
        for box, name in ((self, "page"), (self._menu, "menu"), (self._body, "body")):
            box.add_class(f"spmcmc-{name}")
        self._go(0)

    def _link(self, index: int) -> Any:
        button = ui.Button(description=NAMES[index])
        button.on_click(lambda button: self._go(index))
        return button

    def _start_page(self) -> Any:
        rows = [
            ui.HBox([self._link(index), ui.HTML(html.escape(lesson.purpose))])
            for index, lesson in enumerate(LESSONS, 1)
        ]
        rows[0].children[0].button_style = "primary"
        heading = ui.HTML(f"<h1>{html.escape(TITLE)}</h1><p>{html.escape(WELCOME)}</p>")
        return ui.VBox([heading, *rows]).add_class("spmcmc-start")

    def _go(self, index: int) -> None:
        controls.show(self._menu, index > 0)
        for other, button in enumerate(self._menu.children):
            (button.add_class if other == index else button.remove_class)("spmcmc-here")
        for view in self._views.values():
            controls.show(view, False)
        if index not in self._views:  # on first sight, since several begin by fitting models
            self._body.children = [*self._views.values(), self._loading]
            try:
                self._views[index] = LESSONS[index - 1].open()
            except Exception as error:  # or the page would say "Loading…" for ever
                self._views[index] = ui.Label(f"This lesson could not open: {error!r}")
            gc.freeze()  # or a full collection now and then doubles a frame's time
        self._body.children = list(self._views.values())
        controls.show(self._views[index], True)


def demo_page() -> ui.Box:
    return _Page()
