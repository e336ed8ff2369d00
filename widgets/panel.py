"""What all panels share: a picture, a line of text, and a way to take both away."""

import base64
import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import ipywidgets as ui
from matplotlib.figure import Figure

from spmcmc.plots.style import ORANGE
from spmcmc.runtime.alerts import collected
from spmcmc.runtime.checks import one_of, unknown_name
from spmcmc.widgets import controls
from spmcmc.widgets.canvas import WIDTH, Canvas

_SENTENCE = "font-size: 18px; min-height: 50px"
_PROBLEM = f"{_SENTENCE}; border-left: 6px solid {ORANGE}; padding-left: 10px"


class Panel(ui.VBox):
    def __init__(self, canvas: Canvas):
        super().__init__(layout=ui.Layout(width=f"{WIDTH}px", max_width="100%", overflow="hidden"))
        self.add_class("spmcmc")
        self._canvas = canvas
        self._message = ui.HTML()
        self._export = ui.ToggleButton(description="Export", icon="download")
        self._export.layout.width = "96px"
        self._export.observe(lambda change: self._show_export(), "value")
        self._link = ui.HTML()
        self._listing = ui.Textarea(rows=14, layout=ui.Layout(width="99%"))
        self._drawer = ui.VBox([self._link, self._listing], layout=ui.Layout(display="none"))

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

    def _lay_out(self, above: Sequence[Any], below: Sequence[Any] = ()) -> None:
        sheet = ui.HTML(controls.STYLE_SHEET, layout=ui.Layout(display="none"))
        self.children = [*above, self._drawer, self._message, self._canvas.image, *below, sheet]

    def _say(self, sentence: str) -> None:
        self._message.value = controls.as_text(sentence, _SENTENCE)

    @contextlib.contextmanager
    def _reporting_problems(self) -> Iterator[None]:
        """An error in a widget's callback goes to a log that nobody reads, so show it here."""
        try:
            with collected() as heard:
                yield
        except (ValueError, TypeError, MemoryError) as error:
            self._message.value = controls.as_text(str(error) or "Out of memory.", _PROBLEM)
            self._canvas.image.layout.visibility = "hidden"  # it shows some earlier setting
        else:
            self._canvas.image.layout.visibility = None
            notes = [text for category, text in heard if issubclass(category, UserWarning)]
            if notes:
                self._message.value += controls.as_text(" ".join(dict.fromkeys(notes)), _PROBLEM)
        self._show_export()

    def _show_export(self) -> None:
        self._drawer.layout.display = None if self._export.value else "none"
        if self._export.value:
            self._listing.value, self._link.value = self.code, ""
            if self._canvas.image.layout.visibility is None:
                link = (
                    self._canvas.figure.as_png(200),
                    "image/png",
                    "figure.png",
                    "Download the figure",
                )
                self._link.value = controls.download_link(*link)


def rows_of(widgets: Sequence[Any]) -> ui.Box:
    return ui.Box(list(widgets), layout=ui.Layout(flex_flow="row wrap", align_items="center"))


@dataclass(frozen=True)
class Preset:
    story: str
    settings: Mapping[str, Any]


class LessonPanel(Panel):
    """A panel whose picture follows its controls. `controls` maps each setting to its widget."""

    presets: ClassVar[Mapping[str, Preset]]

    def __init__(
        self,
        canvas: Canvas,
        own_controls: dict[str, Any],
        settings: Mapping[str, Any],
        buttons: Sequence[Any] = (),
    ):
        super().__init__(canvas)
        self.controls = own_controls
        self._defaults, self._busy = self.settings, False
        names = {"Choose a story…": "", **{name: name for name in self.presets}}
        self._preset, self._story = controls.menu("Preset", names), ui.HTML()
        self._story.layout = ui.Layout(flex="1 1 300px", margin="0 12px")
        heading = rows_of([self._preset, self._story, self._export])
        heading.layout.min_height = "46px"
        self._lay_out([heading, rows_of([*own_controls.values(), *buttons])])
        self._preset.observe(self._on_preset, "value")
        for control in own_controls.values():
            control.observe(lambda change: self._on_control(), "value")
        self.set(**settings)

    @property
    def settings(self) -> dict[str, Any]:
        """The value of every control. A logarithmic slider's is rounded, as it is shown."""
        return {
            name: float(f"{one.value:.3g}") if isinstance(one, ui.FloatLogSlider) else one.value
            for name, one in self.controls.items()
        }

    def set(self, preset: str | None = None, **settings: Any) -> None:
        """Load any `preset`, move the named controls, and draw once."""
        if preset is not None:
            chosen = self.presets[one_of(preset, self.presets, "preset")]
            settings = {**self._defaults, **chosen.settings, **settings}
        for name in settings.keys() - self.controls.keys():
            raise TypeError(unknown_name(name, ["preset", *self.controls], "setting"))
        values = {
            name: controls.checked(self.controls[name], name, settings[name]) for name in settings
        }
        self._busy = True
        try:
            for name, value in values.items():
                self.controls[name].value = value
            self._preset.value = preset or ""
        finally:
            self._busy = False
        self._story.value = "" if preset is None else controls.as_text(chosen.story)
        self._refresh()

    def _on_preset(self, change: Any) -> None:
        if not self._busy:
            self.set(change.new or None)

    def _on_control(self) -> None:
        if not self._busy:
            self._refresh()

    def _refresh(self) -> None:
        with self._reporting_problems():
            self._update(self.settings)

    def _update(self, settings: Mapping[str, Any]) -> None:
        raise NotImplementedError

    def _figure_code(self, between: str = "") -> str:
        changed = [f"{k}={v!r}" for k, v in self.settings.items() if v != self._defaults[k]]
        name = type(self).__name__
        return (
            f"\n\nfrom spmcmc.widgets import {name}\n\npanel = {name}({', '.join(changed)})\n"
            f"{between}figure = panel.figure  # figure.savefig('figure.pdf') keeps it\n"
        )
