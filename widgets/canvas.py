"""One Figure, outside pyplot, drawn into one Image of fixed size."""

import contextlib
import io
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping

import ipywidgets as ui
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from spmcmc.plots.style import style

WIDTH = 1160  # leaves room for a notebook's margins in a window of 1280
DPI = 100
Named = Mapping[str, Axes]
Box = tuple[float, float, float, float]  # left, bottom, width and height, in pixels


class _ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        # A notebook knows how to show a figure only once pyplot has been used.
        return self.as_png(DPI)

    def as_png(self, dpi: float) -> bytes:
        png = io.BytesIO()
        with style():
            self.savefig(png, format="png", dpi=dpi)
        return png.getvalue()


class Canvas:
    """Ticks and labels take most of matplotlib's time, so a lesson's are drawn only once."""

    def __init__(self, height: int):
        size = WIDTH / DPI, (height + 1e-9) / DPI  # matplotlib 3.9 would round 409.999... down
        self.figure = _ShownFigure(size, DPI, facecolor="white")
        self.figure.set_layout_engine("none")
        self._agg = FigureCanvasAgg(self.figure)
        self._height = height
        layout = ui.Layout(max_width="100%", object_fit="contain", margin="0")
        self.image = ui.Image(format="png", width=WIDTH, height=height, layout=layout)

    @contextlib.contextmanager
    def fresh(self) -> Iterator[Figure]:
        """Yield an empty figure, and then show it."""
        self._clear()
        with style():
            yield self.figure
            self._agg.draw()
        self._publish()

    def set_up(self, boxes: Mapping[str, Box], label: Callable[[Figure, Named], None]) -> None:
        """Make the axes that every `frame` draws on, with their limits and labels."""
        self._clear()
        scale = np.tile([WIDTH, self._height], 2)
        with style():
            self._axes = {
                name: self.figure.add_axes(tuple(box / scale), autoscale_on=False)
                for name, box in boxes.items()
            }
            label(self.figure, self._axes)
            self._agg.draw()
        self._permanent = set(self._contents())
        self._backdrop = self._agg.copy_from_bbox(self.figure.bbox)

    @contextlib.contextmanager
    def frame(self) -> Iterator[Named]:
        """Yield the axes without the last frame's contents, and then show them."""
        for artist in set(self._contents()) - self._permanent:
            artist.remove()
        with style():
            yield self._axes
            self._agg.restore_region(self._backdrop)
            drawn = [artist for artist in self._contents() if artist not in self._permanent]
            # Filled areas cover the frames of their axes.
            drawn += [s for a in self._axes.values() if a.collections for s in a.spines.values()]
            # And whatever is permanent but lies above them, such as a coastline.
            drawn += [c for a in self._axes.values() for c in a.collections if self._is_overlay(c)]
            for artist in sorted(drawn, key=Artist.get_zorder):
                self.figure.draw_artist(artist)
        self._publish()

    def _clear(self) -> None:
        for axes in self.figure.axes:  # `clear` would first rebuild each one's ticks
            self.figure.delaxes(axes)
        self.figure.clear()

    def _is_overlay(self, artist: Artist) -> bool:
        return artist in self._permanent and artist.get_gid() == "overlay"

    def _contents(self) -> list[Artist]:
        kinds = ("images", "collections", "patches", "lines", "texts")
        return [
            one for axes in self._axes.values() for kind in kinds for one in getattr(axes, kind)
        ]

    def _publish(self) -> None:
        self.image.value = _as_png(np.asarray(self._agg.buffer_rgba()))


def _as_png(pixels: NDArray[np.uint8]) -> bytes:
    """Pillow tries five filters on every row, which makes it several times slower than this."""
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 4 * width), np.uint8)  # each starts with 0, for no filter
    rows[:, 1:] = pixels.reshape(height, -1)
    header = struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0)
    chunks = b"IHDR" + header, b"IDAT" + zlib.compress(rows.tobytes(), 1), b"IEND"
    framed = (struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
