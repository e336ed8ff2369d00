"""An MFAL sweep against drawing as many normals as there are sites and nodes, and peak memory."""

import numpy as np
import pandas as pd

import spmcmc as sp
from benchmarks.common import XY, peak_gigabytes, timed
from spmcmc.components.parameters import starting_values


def measure(side: int, warmup: int, sweeps: int) -> None:
    rng, n = np.random.default_rng(1), side**2
    table = pd.DataFrame(rng.uniform(0, side, (n, 2)), columns=list(XY))
    table["z"] = np.sin(table["x"] / 3) * np.cos(table["y"] / 2) + rng.normal(0, 0.5, n)
    model, set_up = timed(sp.AuxiliaryLattice, "z ~ 1", table, XY, shape=(side, side))
    (chain,) = model._chains([np.random.Generator(np.random.SFC64(1))], {})
    chain.start(starting_values(model._parameters, None, rng), warmup, lambda: None)
    chain.advance(warmup)  # too short to add sweeps to a draw
    normals, before = np.empty(n + side**2), chain._sampler.evaluations
    pairs = [
        (timed(chain.advance, sweeps)[1] / sweeps, timed(rng.standard_normal, out=normals)[1])
        for _ in range(11)
    ]
    sweep, floor = 1000 * np.median(pairs, axis=0)
    proposals = (chain._sampler.evaluations - before) / (11 * sweeps)
    print(
        f"n = {n:,}: sweep {sweep:.3g} ms with {proposals:.1f} proposals; normals {floor:.3g} ms; "
        f"{sweep / floor:.1f}x; set-up {set_up:.1f} s; peak so far {peak_gigabytes():.2f} GB",
        flush=True,
    )


if __name__ == "__main__":
    for arguments in ((50, 280, 50), (100, 280, 20), (316, 100, 3), (1000, 100, 1)):
        measure(*arguments)
