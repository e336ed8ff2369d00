"""Small public data sets. SOURCES.md, beside this file, has their credits and licences."""

from __future__ import annotations

from importlib import resources

import pandas as pd

__all__ = ["baltimore"]


def baltimore() -> pd.DataFrame:
    """211 house sales in Baltimore in 1978 (Dubin 1992; prepared by Luc Anselin).

    `price` is in thousands of dollars, `sqft` (living space) and `lotsz` (lot size) in hundreds of
    square feet, and `age` in years. `nroom` counts rooms. `x` and `y` are on the Maryland grid.
    """
    with (resources.files(__name__) / "baltimore.csv").open() as file:
        return pd.read_csv(file)
