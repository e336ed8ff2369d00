"""One Figure, outside pyplot, drawn into one Image of fixed size."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator, Mapping
from typing import Any

import ipywidgets as ui
import numpy as np
import PIL.Image
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from spmcmc.plots.style import style

WIDTH = 1160  # leaves room for a notebook's margins in a window of 1280
DPI = 100
Box = tuple[float, float, float, float]  # left, bottom, width and height, in pixels


class Canvas:
    """Ticks and labels take most of matplotlib's time, so they are drawn only when they change."""

    def __init__(self, height: int):
        self.figure = Figure((WIDTH / DPI, height / DPI), DPI, facecolor="white", layout="none")
        self._agg = FigureCanvasAgg(self.figure)
        self._height = height
        self._axes: dict[str, Axes] = {}
        self._backdrop: tuple[Any, Any] = (None, None)
        layout = ui.Layout(max_width="100%", object_fit="contain", margin="0")
        self.image = ui.Image(format="png", width=WIDTH, height=height, layout=layout)

    @contextlib.contextmanager
    def frame(self, boxes: Mapping[str, Box]) -> Iterator[dict[str, Axes]]:
        """Yield axes that keep their labels from the last frame, but none of their contents."""
        with style():
            self._arrange(boxes)
            yield self._axes
            self._render()

    @contextlib.contextmanager
    def fresh(self) -> Iterator[Figure]:
        """Yield an empty figure, for a picture that seldom changes."""
        self.figure.clear()
        self._axes, self._backdrop = {}, (None, None)
        with style():
            yield self.figure
            self._agg.draw()
        self._publish()

    def _arrange(self, boxes: Mapping[str, Box]) -> None:
        scale = np.tile([WIDTH, self._height], 2)
        for name, box in boxes.items():
            position: Any = tuple(box / scale)
            if name not in self._axes:
                self._axes[name] = self.figure.add_axes(position, autoscale_on=False)
            self._axes[name].set_position(position)
        for name, axes in self._axes.items():
            axes.set_visible(name in boxes)
            for artist in _contents(axes):
                artist.remove()

    def _render(self) -> None:
        shown = [axes for axes in self._axes.values() if axes.get_visible()]
        contents = [artist for axes in shown for artist in _contents(axes)]
        key = [*map(_labelling, shown), *self.figure.legends]
        if key == self._backdrop[0]:
            self._agg.restore_region(self._backdrop[1])
        else:
            for artist in contents:
                artist.set_visible(False)
            self._agg.draw()
            self._backdrop = key, self._agg.copy_from_bbox(self.figure.bbox)
        for artist in sorted(contents, key=Artist.get_zorder):
            artist.set_visible(True)
            self.figure.draw_artist(artist)
        for axes in shown:
            for spine in axes.spines.values() if axes.images else ():  # an image has covered them
                self.figure.draw_artist(spine)
        self._publish()

    def _publish(self) -> None:
        png = io.BytesIO()
        picture = PIL.Image.fromarray(np.asarray(self._agg.buffer_rgba())).convert("RGB")
        picture.save(png, "png", compress_level=1)
        self.image.value = png.getvalue()


def _contents(axes: Axes) -> list[Artist]:
    return [*axes.images, *axes.collections, *axes.patches, *axes.lines, *axes.texts]


def _labelling(axes: Axes) -> tuple[Any, ...]:
    limits = axes.get_position(original=True).bounds, axes.get_xlim(), axes.get_ylim()
    ticks = axes.yaxis.get_major_formatter().format_ticks(list(axes.yaxis.get_majorticklocs()))
    return *limits, axes.get_title(), axes.get_xlabel(), axes.get_ylabel(), ticks
