"""Buttons that bring files from the browser, and send files to it."""

from collections.abc import Callable
from typing import Any

import anywidget
import traitlets

from spmcmc.widgets.assets import asset

MOST_UPLOAD_MB = 100


class Upload(anywidget.AnyWidget):
    """`begun` hears the names, and then `received` the contents by name, or `refused` a reason."""

    _esm = asset("upload.js")
    description = traitlets.Unicode().tag(sync=True)
    accept = traitlets.Unicode().tag(sync=True)

    def __init__(
        self,
        description: str,
        accept: str,
        begun: Callable[[str], None],
        received: Callable[[dict[str, bytes]], None],
        refused: Callable[[str], None],
    ):
        super().__init__(description=description, accept=accept)
        self._begun, self._received, self._refused = begun, received, refused
        self._sizes: dict[str, int] = {}
        self._parts: dict[str, list[bytes]] = {}
        self.on_msg(self._on_message)

    def _on_message(self, widget: Any, message: dict[str, Any], buffers: Any) -> None:
        if message["kind"] == "end":
            self._finish()
            return
        if message["kind"] == "offer":
            self._consider({file["name"]: file["size"] for file in message["files"]})
        elif message["name"] in self._parts:
            self._parts[message["name"]].append(bytes(buffers[0]))
        self.send({"kind": "more" if self._parts else "stop"})

    def _consider(self, sizes: dict[str, int]) -> None:
        self._sizes, self._parts, names = sizes, {}, ", ".join(sizes)
        self._begun(names)
        # A file that any system shows as 100 MB is taken.
        if sum(sizes.values()) <= MOST_UPLOAD_MB * 2**20:
            self._parts = {name: [] for name in sizes}
        else:
            self._refused(
                f"{names} is {sum(sizes.values()) / 1e6:,.0f} MB, and the most that can be "
                f"uploaded is {MOST_UPLOAD_MB} MB. Zip it, or give its path to sp.GP in a notebook."
            )

    def _finish(self) -> None:
        files, self._parts = {name: b"".join(own) for name, own in self._parts.items()}, {}
        if {name: len(content) for name, content in files.items()} == self._sizes:
            self._received(files)
        else:
            self._refused(f"{', '.join(self._sizes)} did not arrive whole. Upload it again.")


class Download(anywidget.AnyWidget):
    """`make` gives a name and the contents when the button is pressed, or None if it cannot."""

    _esm = asset("download.js")
    description = traitlets.Unicode().tag(sync=True)

    def __init__(self, description: str, make: Callable[[], tuple[str, bytes] | None]):
        super().__init__(description=description)
        self.make = make
        self.on_msg(self._on_message)

    def _on_message(self, widget: Any, message: dict[str, Any], buffers: Any) -> None:
        file = None
        try:
            file = self.make()
        finally:
            if file is None:
                self.send({"kind": "none"})
            else:
                self.send({"kind": "file", "name": file[0]}, [file[1]])
