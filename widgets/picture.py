"""An image that reports where it is clicked and dragged."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import anywidget
import ipywidgets as ui
import traitlets

from spmcmc.widgets.assets import asset


@dataclass(frozen=True)
class Gesture:
    """A "click", or else a "grab" and then each "drag", in the data coordinates of some axes."""

    kind: str
    region: str
    x: float
    y: float


class Picture(anywidget.AnyWidget, ui.Image):
    """`magnified` draws the current PNG again, so many times as large.

    While it `is_playing` and can be seen, the browser asks for frames by `on_tick`.
    """

    _esm = asset("picture.js")
    serial = traitlets.Int().tag(sync=True)
    alt = traitlets.Unicode().tag(sync=True)
    is_stale = traitlets.Bool().tag(sync=True)
    is_playing = traitlets.Bool().tag(sync=True)
    regions = traitlets.List[dict[str, Any]]().tag(sync=True)

    def __init__(self, width: int, height: int, magnified: Callable[[float], bytes]):
        super().__init__(width=width, height=height)
        self.on_gesture: Callable[[Gesture], None] = lambda gesture: None
        self.on_tick: Callable[[], None] = lambda: None
        self._magnified = magnified
        self.on_msg(self._on_message)

    def show(self, png: bytes) -> None:
        with self.hold_sync():
            self.value, self.serial, self.is_stale = png, self.serial + 1, False

    def _on_message(self, widget: Any, message: dict[str, Any], buffers: Any) -> None:
        if message["kind"] == "sharpen":
            if message["serial"] == self.serial:
                png = self._magnified(message["scale"])
                self.send({"kind": "sharp", "serial": self.serial}, [png])
            return
        try:
            if message["kind"] != "tick":
                self.on_gesture(Gesture(**message))
            elif self.is_playing:  # a tick may have been on its way when the user pressed Pause
                self.on_tick()
        finally:
            self.send({"kind": "ticked" if message["kind"] == "tick" else "ready"})
