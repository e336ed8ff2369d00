"""One Figure, outside pyplot, drawn into one Picture of fixed size."""

import contextlib
import io
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from numpy.typing import NDArray

from spmcmc.plots.style import style
from spmcmc.widgets.picture import Gesture, Picture

WIDTH = 1160  # leaves room for a notebook's margins in a window of 1280
DPI = 100
REACH = 16  # in pixels: how near a point must be for a finger or a click to mean it
Named = Mapping[str, Axes]
Box = tuple[float, float, float, float]  # left, bottom, width and height, in pixels


class _ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        # A notebook knows how to show a figure only once pyplot has been used.
        return self.as_png(1)

    def as_png(self, scale: float) -> bytes:
        png = io.BytesIO()
        with style():
            self.savefig(png, format="png", dpi=scale * DPI, pil_kwargs={"compress_level": 1})
        return png.getvalue()


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Where the axes go, what gives them limits and labels, and what pointing at some does."""

    boxes: Mapping[str, Box]
    label: Callable[[Figure, Named], None]
    pointing: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Scenery:
    """What lies beneath every frame until its `key` changes."""

    key: Any
    draw: Callable[[Named], None]


@dataclass(frozen=True)
class _Layer:
    """The pixels so far, and the artists that made them."""

    key: Any
    artists: set[Artist]
    pixels: Any


@dataclass
class _Stage:
    axes: Named
    legends: list[Legend]
    bare: _Layer
    dressed: _Layer


class Canvas:
    """Ticks and labels take most of matplotlib's time, so an arrangement's are drawn only once."""

    def __init__(self, height: int):
        size = WIDTH / DPI, (height + 1e-9) / DPI  # matplotlib 3.9 would round 409.999... down
        self.figure = _ShownFigure(size, DPI, facecolor="white")
        self.figure.set_layout_engine("none")
        self._agg = FigureCanvasAgg(self.figure)
        self._size = np.tile([WIDTH, height], 2)
        self._stages: dict[Arrangement, _Stage] = {}
        self._current: Arrangement | None = None
        self.image = Picture(WIDTH, height, self.figure.as_png)

    def magnify(self, scale: float) -> None:
        """Draw later pictures with more pixels."""
        self.figure.set_dpi(scale * DPI)
        self._stages, self._current = {}, None

    @contextlib.contextmanager
    def fresh(self) -> Iterator[Figure]:
        """Yield an empty figure, and then show it."""
        self._clear()
        self.image.regions = []
        with style():
            yield self.figure
            self._agg.draw()
        self._publish()

    @contextlib.contextmanager
    def frame(self, arrangement: Arrangement, scenery: Scenery | None = None) -> Iterator[Named]:
        """Yield the arrangement's axes without the last frame's contents, and then show them."""
        with style():
            stage = self._stage(arrangement)
            if scenery and scenery.key != stage.dressed.key:
                stage.dressed = stage.bare  # in case the drawing fails
                with self._over(stage.bare, stage.axes):
                    scenery.draw(stage.axes)
                stage.dressed = self._layer(scenery.key, stage.axes)
            with self._over(stage.dressed, stage.axes):
                yield stage.axes
        self._publish()

    def nearest(self, gesture: Gesture, points: Any) -> int | None:
        """Which of the points the gesture is on, if any."""
        assert self._current
        pixels = self._stages[self._current].axes[gesture.region].transData.transform
        gaps = pixels(np.reshape(points, (-1, 2))) - pixels([gesture.x, gesture.y])
        distances = np.hypot(*gaps.T)
        return int(distances.argmin()) if (distances <= REACH).any() else None

    def has_region(self, name: str) -> bool:
        return self._current is not None and name in self._current.pointing

    def _stage(self, arrangement: Arrangement) -> _Stage:
        if arrangement is not self._current:
            self._clear()
            if stage := self._stages.get(arrangement):
                for axes in stage.axes.values():
                    self.figure.add_axes(axes)
                self.figure.legends += stage.legends
            else:
                stage = self._stages[arrangement] = self._build(arrangement)
            self._current = arrangement
            self.image.regions = [
                _region(name, stage.axes[name], label)
                for name, label in arrangement.pointing.items()
            ]
        return self._stages[arrangement]

    def _build(self, arrangement: Arrangement) -> _Stage:
        axes = {
            name: self.figure.add_axes(tuple(box / self._size), autoscale_on=False)
            for name, box in arrangement.boxes.items()
        }
        arrangement.label(self.figure, axes)
        self._agg.draw()
        bare = self._layer(None, axes)
        return _Stage(axes, list(self.figure.legends), bare, bare)

    def _layer(self, key: Any, axes: Named) -> _Layer:
        return _Layer(key, set(_contents(axes)), self._agg.copy_from_bbox(self.figure.bbox))

    @contextlib.contextmanager
    def _over(self, layer: _Layer, axes: Named) -> Iterator[None]:
        """Go back to the layer, and paint on it whatever is added to the axes meanwhile."""
        for artist in set(_contents(axes)) - layer.artists:
            artist.remove()
        yield
        self._agg.restore_region(layer.pixels)
        drawn = [artist for artist in _contents(axes) if artist not in layer.artists]
        # Filled areas cover the frames of their axes, and overlays such as a coastline.
        covered = [own for own in axes.values() if set(own.collections) - layer.artists]
        drawn += [spine for own in covered for spine in own.spines.values()]
        drawn += [one for own in covered for one in own.collections if one.get_gid() == "overlay"]
        renderer = self._agg.get_renderer()
        for artist in sorted(drawn, key=Artist.get_zorder):
            artist.draw(renderer)

    def _clear(self) -> None:
        for axes in self.figure.axes:  # `clear` would empty them, and rebuild each one's ticks
            self.figure.delaxes(axes)
        self.figure.clear()
        self._current = None

    def _publish(self) -> None:
        self.image.show(_as_png(np.asarray(self._agg.buffer_rgba())))


def _contents(axes: Named) -> list[Artist]:
    kinds = ("images", "collections", "patches", "lines", "texts")
    return [one for own in axes.values() for kind in kinds for one in getattr(own, kind)]


def _region(name: str, axes: Axes, label: str) -> dict[str, Any]:
    numbers = {"box": axes.get_position().bounds, "x": axes.get_xlim(), "y": axes.get_ylim()}
    return {"name": name, "label": label} | {k: list(map(float, v)) for k, v in numbers.items()}


def _as_png(pixels: NDArray[np.uint8]) -> bytes:
    """Pillow tries five filters on every row, which makes it several times slower than this."""
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 4 * width), np.uint8)  # each starts with 0, for no filter
    rows[:, 1:] = pixels.reshape(height, -1)
    header = struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0)
    chunks = b"IHDR" + header, b"IDAT" + zlib.compress(rows.data, 1), b"IEND"
    framed = (struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
