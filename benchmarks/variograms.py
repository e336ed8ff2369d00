"""The time of a variogram of 20,000 sites, beside GSTools's, each with its default threads."""

import gstools
import numpy as np
import pandas as pd

import spmcmc as sp
from benchmarks.common import XY, timed

if __name__ == "__main__":
    table = pd.DataFrame(np.random.default_rng(0).uniform(size=(20_000, 3)), columns=[*XY, "z"])
    sp.variogram("z ~ 1", table[:100], XY)  # so that no import is timed
    for reach in (0.47, 1.42):
        edges = np.linspace(0, reach, 16)
        ours, seconds = timed(sp.variogram, "z ~ 1", table, XY, bins=edges)
        (_, theirs), peer = timed(
            gstools.vario_estimate, table[list(XY)].T.to_numpy(), table["z"].to_numpy(), edges
        )
        gap = np.abs(ours.table["semivariance"] / theirs - 1).max()
        print(f"To {reach}: {seconds:.2f} s against {peer:.2f} s; they differ by at most {gap:.0e}")
