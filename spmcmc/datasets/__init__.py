"""Small public data sets. SOURCES.md, beside this file, has their credits and licences."""

from __future__ import annotations

from importlib import resources

import numpy as np
import pandas as pd

__all__ = ["baltimore", "terrain"]


def baltimore() -> pd.DataFrame:
    """211 house sales in Baltimore in 1978 (Dubin 1992; prepared by Luc Anselin).

    `price` is in thousands of dollars, `sqft` (living space) and `lotsz` (lot size) in hundreds of
    square feet, and `age` in years. `nroom` counts rooms. `x` and `y` are on the Maryland grid.
    """
    with (resources.files(__name__) / "baltimore.csv").open() as file:
        return pd.read_csv(file)


def terrain() -> pd.DataFrame:
    """`elevation`, in metres, round the Jacksboro fault, from matplotlib's sample data.

    There is a row for each cell of a grid of 403 by 344. `x` counts cells east, and `y` north.
    """
    from matplotlib import cbook

    with np.load(cbook.get_sample_data("jacksboro_fault_dem.npz", asfileobj=False)) as file:
        heights = file["elevation"][::-1]
    y, x = np.indices(heights.shape)
    return pd.DataFrame(
        {"x": x.ravel(), "y": y.ravel(), "elevation": heights.ravel().astype(float)}
    )
