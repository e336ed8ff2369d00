"""Small public data sets. SOURCES.md, beside this file, has their credits and licences."""

from importlib import resources

import numpy as np
import pandas as pd

from spmcmc.data.reading.files import read_table

__all__ = ["baltimore", "climate", "houses", "north_carolina", "terrain", "tokyo"]


def baltimore() -> pd.DataFrame:
    """211 house sales in Baltimore in 1978 (Dubin 1992; prepared by Luc Anselin).

    `price` is in thousands of dollars, `sqft` (living space) and `lotsz` (lot size) in hundreds of
    square feet, and `age` in years. `nroom` counts rooms. `x` and `y` are on the Maryland grid.

    Examples
    --------
    >>> sp.datasets.baltimore().shape
    (211, 7)
    """
    return _read("baltimore.csv")


def climate() -> pd.DataFrame:
    """Projected warming over North America in two Met Office runs (British Crown copyright).

    There is a row for each of 49 × 37 pixels (`lon`, `lat`), two levels of `scenario` and three of
    `period`. A1B has rising emissions, and E1 deep cuts. `warming` is the change in mean air
    temperature since 1971-2000, in °C, and `variance` is its variance from year-to-year weather.
    `land` marks the pixels over land.

    Examples
    --------
    >>> sp.datasets.climate().shape
    (10878, 7)
    """
    return _read("climate.csv.gz")


def houses() -> pd.DataFrame:
    """25,357 house sales in Lucas County, Ohio, from 1993 to 1998 (the county auditor).

    `price` is in dollars, and `sqft` (living space) and `lotsize` in square feet. The house was
    `built` in one year and sold in `year`. `x` and `y` are metres on the Ohio North grid.

    Examples
    --------
    >>> sp.datasets.houses().shape
    (25357, 7)
    """
    return _read("houses.csv.gz")


def north_carolina() -> pd.DataFrame:
    """Sudden infant deaths in North Carolina's 100 counties (Cressie 1991): a GeoDataFrame.

    `deaths`, `births` and `nonwhite_births` are for July 1974 to June 1978, and the columns that
    end in `_later` for July 1979 to June 1984. `geometry` has each county's border, in degrees.

    Examples
    --------
    >>> sp.datasets.north_carolina().shape
    (100, 8)
    """
    with resources.as_file(resources.files(__name__) / "north_carolina.geojson.gz") as path:
        return read_table(path)


def tokyo() -> pd.DataFrame:
    """Deaths at ages 25 to 64 in 262 municipalities round Tokyo in 1990 (Nakaya et al. 2005).

    `deaths` are observed, and `expected` is the count expected of the area's population.
    `professional` (workers), `owners` (of houses) and `elderly` (65 or over) are proportions, and
    `unemployment` a percentage. `x` and `y` are each area's centroid, in metres.

    Examples
    --------
    >>> sp.datasets.tokyo().shape
    (262, 8)
    """
    return _read("tokyo.csv")


def terrain() -> pd.DataFrame:
    """`elevation`, in metres, round the Jacksboro fault, from matplotlib's sample data.

    There is a row for each cell of a grid of 403 by 344. `x` counts cells east, and `y` north.

    Examples
    --------
    >>> sp.datasets.terrain().shape
    (138632, 3)
    """
    from matplotlib import cbook

    with np.load(cbook.get_sample_data("jacksboro_fault_dem.npz", asfileobj=False)) as file:
        heights = file["elevation"][::-1]
    y, x = np.indices(heights.shape)
    return pd.DataFrame(
        {"x": x.ravel(), "y": y.ravel(), "elevation": heights.ravel().astype(float)}
    )


def _read(name: str) -> pd.DataFrame:
    with resources.as_file(resources.files(__name__) / name) as path:
        return pd.read_csv(path)
