"""Draw the README's picture: the README's own map, above the race of `ChainPanel`.

Usage: python examples/readme_picture.py [FILE] (default: docs/demo.png).
"""

import sys

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import spmcmc as sp
from spmcmc.lessons.pictures.race import draw_course, draw_race, set_up_race
from spmcmc.lessons.race import Race
from spmcmc.plots.style import SCHEME_NAMES, style

WIDTH, HEIGHT = 1280, 560
BOXES = {
    "mean": (15, 300, 540, 215),
    "sd": (655, 300, 540, 215),
    **{scheme: (55 + 225 * i, 55, 165, 165) for i, scheme in enumerate(SCHEME_NAMES)},
    "trace": (0, -500, 1, 1),  # off the page
    "autocorrelation": (0, -500, 1, 1),
    "ess": (1015, 55, 240, 165),
}


def draw_samplers(figure: Figure, axes: dict[str, Axes]) -> None:
    race = Race({"variance_ratio": 3, "range": 0.5, "sites": 40, "variances": "known", "seed": 1})
    race.advance(1000)
    set_up_race(figure, axes)
    draw_course(axes, race)
    draw_race(axes, {scheme: race.standing(scheme) for scheme in SCHEME_NAMES})
    for scheme in SCHEME_NAMES:
        axes[scheme].set(yticks=[], xticks=[], xlabel="θ")


def draw_risk(figure: Figure, axes: dict[str, Axes]) -> None:
    counties = sp.datasets.north_carolina()
    fit = sp.GP("deaths ~ 1", counties, family="poisson", exposure="births").sample(seed=1)
    grids = fit.map(at={"births": 1000}).to_xarray()
    maps = {
        "mean": ("Sudden infant deaths per 1,000 births, 1974 to 1978", "viridis"),
        "sd": ("Their uncertainty (sd)", "magma"),
    }
    for name, (title, colours) in maps.items():
        image = axes[name].pcolormesh(grids["lon"], grids["lat"], grids[name], cmap=colours)
        counties.boundary.plot(ax=axes[name], color="black", linewidth=0.5)
        axes[name].set_title(title)
        axes[name].set_axis_off()
        figure.colorbar(image, cax=axes[name].inset_axes((1.02, 0, 0.025, 1)))


def main(path: str) -> None:
    with style():
        figure = Figure((WIDTH / 100, HEIGHT / 100), dpi=100)
        scale = np.tile([WIDTH, HEIGHT], 2)
        axes = {name: figure.add_axes(tuple(box / scale)) for name, box in BOXES.items()}
        draw_samplers(figure, axes)
        draw_risk(figure, axes)
        figure.savefig(path)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "docs/demo.png")
