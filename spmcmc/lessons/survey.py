"""Real heights to survey: a square of `sp.datasets.terrain()`, standardised, with a side of 1."""

import functools

import numpy as np

from spmcmc import datasets
from spmcmc.lessons import scene
from spmcmc.runtime.checks import Array

TRANSECT = 0.6  # how far north the line runs


@functools.cache
def _heights() -> Array:
    table = datasets.terrain()
    side = table["y"].max() + 1
    square = table["elevation"].to_numpy().reshape(side, -1)[:, :side]
    return np.asarray((square - square.mean()) / square.std())


def measured(sites: Array) -> Array:
    """Rows of each site's one or two coordinates, and then its height."""
    heights = _heights()
    places = sites if sites.shape[1] == 2 else np.insert(sites, 1, TRANSECT, axis=1)
    across, up = np.minimum(places * len(heights), len(heights) - 1).astype(int).T
    return np.column_stack([sites, heights[up, across]]).round(3)


def random_survey(count: int, dimensions: int, seed: int) -> Array:
    return measured(scene.place_sites(count, "random", seed)[:, :dimensions])


def survey_code(rows: Array) -> str:
    """It defines `data` and `coords`."""
    coords = ["x", "y"][: rows.shape[1] - 1]
    return f"""{scene.IMPORTS}
{scene.array_code("rows", rows)}
coords = {coords}
data = dict(zip([*coords, "z"], rows.T))"""
