import itertools

import numpy as np
import pandas as pd

import spmcmc as sp

XY = ["x", "y"]
BASIS = sp.basis.Bisquare(
    centres=[(0.2, 0.5), (0.8, 0.5), (0.2, 0.2), (0.5, 0.9), (0.9, 0.3)],
    widths=[1.1, 1.1, 0.6, 0.6, 0.6],
)


def crossed(sites, **levels):
    """A row for each cell and site, by cell."""
    cells = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    return cells.merge(sites, how="cross")


def ensemble(n=12, seed=0, **levels):
    """A rough baseline, smooth differences between cells, and noise of variance v / 4."""
    rng = np.random.default_rng(seed)
    sites = pd.DataFrame(rng.uniform(size=(n, 2)), columns=XY)
    table = crossed(sites, **(levels or {"a": ["hi", "lo"], "b": ["p", "q", "r"]}))
    smooth = rng.normal(size=(len(table) // n, 5)) @ BASIS.evaluate(sites).T
    v = rng.uniform(0.3, 2, len(table))
    return table.assign(v=v, z=rng.normal((smooth + rng.normal(3, size=n)).ravel(), v**0.5 / 2))
