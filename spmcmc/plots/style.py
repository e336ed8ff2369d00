"""One look for every plot: large type, few lines, and colour-blind-safe colours."""

import contextlib
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
SKY, YELLOW, INK, GREY = "#56B4E9", "#E69F00", "#222222", "#888888"
SCHEME_COLOURS = {"cp": BLUE, "ncp": ORANGE, "asis": GREEN, "pcp": PINK}
SCHEME_LINES: dict[str, Any] = {"cp": "-", "ncp": "-", "asis": (0, (3, 1.5)), "pcp": (0, (1, 1))}
SCHEME_NAMES = {
    "cp": "Centred (CP)",
    "ncp": "Non-centred (NCP)",
    "asis": "Interwoven (ASIS)",
    "pcp": "Partly centred (PCP)",
}
CHAIN_COLOURS = ("#332288", SKY, YELLOW, "#117733", "#882255", GREY)  # none means a scheme

TICK_SIZE = 12
LONGEST_LABEL = 60
_SETTINGS: dict[Any, Any] = {
    "font.size": 13,
    "axes.titlesize": 14,
    "axes.labelsize": 13,
    "figure.titlesize": 16,
    "figure.labelsize": 13,
    "legend.fontsize": 12,
    "legend.frameon": False,
    "xtick.labelsize": TICK_SIZE,
    "ytick.labelsize": TICK_SIZE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "lines.linewidth": 2,
    "text.usetex": False,
    "text.parse_math": True,  # so that the escapes made by `literal` are undone
}


class AutoSizedFigure(Figure):
    """Takes the size that suits whatever is drawn on it."""


class _PyplotFigure(AutoSizedFigure):
    def _repr_mimebundle_(self, **options: Any) -> None:
        # As the value of a notebook cell it is shown now, so it must not be shown again at the end.
        if "inline" in mpl.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)


def style() -> contextlib.AbstractContextManager[None]:
    return mpl.rc_context(_SETTINGS)


@contextlib.contextmanager
def styled_figure(figure: Figure | None) -> Iterator[Figure]:
    """The user's figure, or a new one that `pyplot.show` knows of."""
    if figure is not None and not hasattr(figure, "subplots"):
        raise TypeError(f"figure must be a matplotlib Figure, not {type(figure).__name__}.")
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(FigureClass=_PyplotFigure, layout="constrained")
    with style():
        yield figure
        for axes in figure.axes:  # ticks are made at drawing time, when the style has lapsed
            axes.tick_params(labelsize=TICK_SIZE)


def drawn(figure: Figure | None, draw: Callable[..., None], *arguments: Any) -> Figure:
    with styled_figure(figure) as canvas:
        draw(canvas, *arguments)
    return canvas


def suggest_size(figure: Figure, width: float, height: float) -> None:
    """In inches. A figure that the user made keeps its size."""
    if isinstance(figure, AutoSizedFigure):
        figure.set_size_inches(width, height)


def add_line(axes: Axes, x: Any, y: Any, colour: str, width: float = 1.6, **look: Any) -> None:
    """`Axes.plot` without its search for new limits, which would be much of a frame's time."""
    axes.add_artist(Line2D(x, y, color=colour, linewidth=width, **look))


def unit_square(axes: Axes, title: str) -> None:
    axes.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 1], yticks=[0, 1], title=title)
    axes.spines[:].set_visible(True)


def literal(text: object) -> str:
    """A user's text as a label: dollar signs are not mathematics, and it cannot fill the page."""
    line = " ".join(str(text).split())
    line = line if len(line) <= LONGEST_LABEL else f"{line[: LONGEST_LABEL - 1]}…"
    return line.replace("$", r"\$")


def heading(text: object) -> str:
    """As `literal`, but a long one may take a few lines."""
    lines = textwrap.wrap(str(text), LONGEST_LABEL, max_lines=3, placeholder="…")
    return "\n".join(map(literal, lines))
