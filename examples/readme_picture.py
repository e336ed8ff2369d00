"""Draw the README's picture: the race of `ChainPanel`, and a fit to the Baltimore house sales.

Usage: python examples/readme_picture.py [FILE] (default: docs/demo.png).
"""

import sys

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import spmcmc as sp
from spmcmc.lessons.pictures.race import draw_race, set_up_race
from spmcmc.lessons.race import Race
from spmcmc.plots.style import SCHEME_NAMES, style

WIDTH, HEIGHT = 1280, 520
BOXES = {
    **{scheme: (62 + 222 * i, 300, 165, 175) for i, scheme in enumerate(SCHEME_NAMES)},
    "trace": (62, 58, 270, 150),
    "autocorrelation": (385, 58, 240, 150),
    "ess": (693, 58, 200, 150),
    "mean": (945, 290, 280, 185),
    "sd": (945, 42, 280, 185),
}


def draw_samplers(figure: Figure, axes: dict[str, Axes]) -> None:
    race = Race({"variance_ratio": 3, "range": 0.5, "sites": 40, "variances": "known", "seed": 1})
    race.advance(1000)
    set_up_race(figure, axes)
    draw_race(axes, {scheme: race.standing(scheme) for scheme in SCHEME_NAMES})
    for scheme in SCHEME_NAMES:
        axes[scheme].set(yticks=[], xticks=[], xlabel="θ")


def draw_prices(figure: Figure, axes: dict[str, Axes]) -> None:
    homes = sp.datasets.baltimore()
    fit = sp.GP("log(price) ~ log(sqft)", homes, ("x", "y")).sample(seed=1)
    x, y = np.meshgrid(np.linspace(857, 990, 100), np.linspace(500, 588, 66))
    grid = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "sqft": 15})
    table = fit.predict(grid, inverse=np.exp).table
    maps = {
        "mean": ("Baltimore prices, $1,000s", "viridis"),
        "sd": ("Their uncertainty (sd)", "magma"),
    }
    for name, (title, colours) in maps.items():
        image = axes[name].pcolormesh(x, y, table[name].to_numpy().reshape(x.shape), cmap=colours)
        axes[name].plot(homes["x"], homes["y"], ".", color="white", markersize=2.5)
        axes[name].set_title(title)
        axes[name].set_axis_off()
        figure.colorbar(image, cax=axes[name].inset_axes((1.02, 0, 0.04, 1)))


def main(path: str) -> None:
    with style():
        figure = Figure((WIDTH / 100, HEIGHT / 100), dpi=100)
        scale = np.tile([WIDTH, HEIGHT], 2)
        axes = {name: figure.add_axes(tuple(box / scale)) for name, box in BOXES.items()}
        draw_samplers(figure, axes)
        draw_prices(figure, axes)
        figure.savefig(path)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "docs/demo.png")
