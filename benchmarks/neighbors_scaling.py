"""The cost of the nearest-neighbour likelihood as n and the number of neighbours grow."""

import numpy as np
import pandas as pd

import spmcmc as sp
from benchmarks.common import XY, median_seconds, peak_gigabytes, timed


def measure(n: int, neighbors: int) -> None:
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(size=(n, 3)), columns=[*XY, "z"])
    marginal, set_up = timed(
        lambda: sp.GP("z ~ 1", table, XY, neighbors=neighbors)._predictor.solver.marginal()
    )
    seconds = median_seconds(lambda: marginal.log_likelihood(np.array([0, 1, 0.3, 0.1])), 5)
    print(
        f"n = {n:,}, {neighbors} neighbors: set-up {set_up:.1f} s, an evaluation "
        f"{1000 * seconds:.1f} ms, peak so far {peak_gigabytes():.2f} GB",
        flush=True,
    )


if __name__ == "__main__":
    sp.GP("z ~ 1", {"x": [0, 1, 2], "z": [0, 2, 1]}, "x", neighbors=1)  # imports are not timed
    for n, neighbors in ((10_000, 15), (100_000, 15), (100_000, 30), (1_000_000, 15)):
        measure(n, neighbors)
