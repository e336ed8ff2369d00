"""What all panels share: a title, a picture, a sentence, and a way to take the results away."""

import base64
import contextlib
import html
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import ipywidgets as ui
from matplotlib.figure import Figure

from spmcmc.runtime.alerts import collected
from spmcmc.widgets import controls
from spmcmc.widgets.assets import style_sheet
from spmcmc.widgets.canvas import Canvas
from spmcmc.widgets.transfers import Download

USERS_ERRORS = ValueError, TypeError, MemoryError, ImportError


@dataclass(frozen=True)
class Guide:
    """A panel's own words. `hint` stands in for a story, and `picture` begins the alt text."""

    title: str
    hint: str
    symbols: str
    picture: str
    gestures: str = ""


class Panel(ui.VBox):
    guide: ClassVar[Guide]

    def __init__(self, canvas: Canvas):
        super().__init__()
        self.add_class("spmcmc")
        self._canvas, self._sentence = canvas, ""
        self._title = controls.stretching(f"<h2>{html.escape(self.guide.title)}</h2>")
        self._message = ui.HTML()
        self._symbols = ui.HTML(controls.as_text(self.guide.symbols, "symbols"))
        self._more, self._export = (
            controls.toggle("More", "sliders"),
            controls.toggle("Export", "download"),
        )
        self._others = controls.row([])
        self._more.observe(lambda change: controls.show(self._others, change.new), "value")
        self._export.observe(lambda change: self._show_export(), "value")
        self._listing = ui.Textarea(rows=14, layout=ui.Layout(width="99%"))
        self._figure_download = Download("Download the figure", self._figure_file)
        self._drawer = ui.VBox([self._figure_download, self._listing])
        for drawer in (self._others, self._drawer):
            controls.show(drawer, False)

    @property
    def figure(self) -> Figure:
        """The current picture. The panel goes on drawing in it."""
        return self._canvas.figure

    @property
    def code(self) -> str:
        """Python that gives the current results."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__}>"

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """With a still picture, for readers of a notebook who have no kernel."""
        still = base64.b64encode(self._canvas.image.value).decode()
        return {**super()._repr_mimebundle_(**options), "image/png": still}

    def _lay_out(self, heading: Sequence[Any], above: Sequence[Any], below: Sequence[Any]) -> None:
        first = controls.row([self._title, *heading, self._more, self._export])
        drawers, sheet = (self._others, self._drawer), style_sheet("panel.css")
        self.children = [first, *above, *drawers, *below, self._symbols, sheet]

    def _say(self, sentence: str, kind: str = "sentence") -> None:
        self._sentence, self._message.value = sentence, controls.as_text(sentence, kind)
        if not self._canvas.image.is_playing:  # each message slows the frames
            self._canvas.image.alt = f"{self.guide.picture} {sentence}"

    def _say_too(self, warnings: Sequence[tuple[type[Warning], str]]) -> None:
        if notes := [text for category, text in warnings if issubclass(category, UserWarning)]:
            self._message.value += controls.as_text(" ".join(dict.fromkeys(notes)), "problem")

    @contextlib.contextmanager
    def _reporting_problems(self) -> Iterator[None]:
        """An error in a widget's callback goes to a log that nobody reads, so show it here."""
        try:
            with collected() as heard:
                yield
        except USERS_ERRORS as error:
            self._say(str(error) or "Out of memory.", "problem")
            self._canvas.image.layout.visibility = "hidden"  # it shows some earlier setting
        else:
            self._canvas.image.layout.visibility = None
            self._say_too(heard)
        self._show_export()

    def _show_export(self) -> None:
        controls.show(self._drawer, self._export.value)
        if self._export.value:
            image = self._canvas.image
            is_current = not (image.is_stale or image.layout.visibility or image.layout.display)
            controls.show(self._figure_download, is_current)
            self._listing.value = self.code

    def _figure_file(self) -> tuple[str, bytes]:
        return "figure.png", self._canvas.figure.as_png(2)


def canvas_of(panel: Panel) -> Canvas:
    return panel._canvas


def sentence_of(panel: Panel) -> str:
    return panel._sentence
