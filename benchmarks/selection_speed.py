"""A site-selection sweep at n* = 500, against one Cholesky factorisation of size n* + m."""

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dpotrf

import spmcmc as sp
from benchmarks.common import XY, timed
from spmcmc.components.parameters import starting_values

SWEEPS = 5


def measure(n: int, rate: float) -> None:
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(0, 100, (n + 100, 2)), columns=list(XY))
    table["a"] = rng.normal(size=len(table))
    table["z"] = rng.normal(table["a"] + np.sin(table["x"] / 9) * np.cos(table["y"] / 7), 0.5)
    model = sp.SiteSelection("z ~ a", table[:n], XY, targets=table[n:], tiers=5, rate=rate)
    (chain,) = model._chains([rng], {})
    chain.start(starting_values(model._parameters, None, rng), 150, lambda: None)
    m = round(chain.advance(150)[-50:, -1].mean())  # too short to add sweeps to a draw
    matrix = sp.Exponential(75).matrix(table[list(XY)][: 500 + m]) + 0.25 * np.eye(500 + m)
    work, pairs = matrix.copy(order="F"), []
    for _ in range(30):
        sweep = timed(chain.advance, SWEEPS)[1] / SWEEPS
        work[:] = matrix
        pairs.append((sweep, timed(dpotrf, work, lower=True, clean=False, overwrite_a=True)[1]))
    ours, floor = 1000 * np.median(pairs, axis=0)
    print(f"n = {n:,}, m = {m}: sweep {ours:.1f} ms; dpotrf {floor:.1f} ms; {ours / floor:.1f}x")


if __name__ == "__main__":
    measure(1000, 2)  # as in Park's Table VII
    measure(20_000, 1)  # and Table IX
