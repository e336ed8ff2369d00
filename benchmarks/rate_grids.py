"""`rate_grid` against NumPy on equations (3) and (4) of Bass and Sahu (2016), at n = 40."""

import functools

import numpy as np
from numpy.linalg import inv
from scipy.spatial.distance import cdist

import spmcmc as sp
from benchmarks.common import median_seconds

SITES = np.random.default_rng(1).uniform(size=(40, 2))


def with_numpy(ranges: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """R is inverted once for each range, and all the ratios go to LAPACK in one batch."""
    n, distances, rates = len(SITES), cdist(SITES, SITES), []
    for reach in ranges:
        c2_inverse = inv(np.exp(np.log(0.05) / reach * distances)) / ratios[:, None, None]
        centred = c2_inverse.sum(axis=2)
        sides = np.stack([centred, np.ones_like(centred)], axis=2)
        cp, ncp = (sides * np.linalg.solve(np.eye(n) + c2_inverse, sides)).sum(axis=1).T
        rates.append([cp / centred.sum(axis=1), ncp / n])
    return np.transpose(rates, (1, 0, 2))


if __name__ == "__main__":
    for count in (50, 5):
        grid = np.linspace(0.02, np.sqrt(2), 50), np.logspace(-2, 2, count)
        ours = functools.partial(sp.rate_grid, SITES, sp.Exponential(), *grid)
        theirs = functools.partial(with_numpy, *grid)
        gap = np.abs(ours()[:2].to_numpy() - theirs()).max()
        fast, slow = (1000 * median_seconds(work, 31) for work in (ours, theirs))
        print(
            f"50 ranges × {count} ratios: {fast:.1f} ms, NumPy {slow:.1f} ms; {slow / fast:.1f}x; "
            f"they agree to {gap:.0e}"
        )
