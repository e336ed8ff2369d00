"""The time of a sweep and the peak memory, for Poisson counts with 15 neighbours.

Up to 100,000 sites, memory is that of four chains, each with as many fields as it would ever keep.
"""

import subprocess
import sys

import numpy as np
import pandas as pd

import spmcmc as sp
from benchmarks.common import XY, peak_gigabytes, timed

# Chains, their draws, and the further draws that are timed
SIZES = {10_000: (4, 200, 40), 100_000: (4, 32, 4), 400_000: (1, 2, 8)}


def measure(n: int) -> None:
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(size=(n, 2)), columns=list(XY))
    # Random waves, whose spectrum is that of an exponential correlation of range 0.1
    waves = 30 * rng.normal(size=(300, 2)) / np.abs(rng.normal(size=(300, 1)))
    sites = table.to_numpy()
    field = sum(np.cos(sites @ wave + rng.uniform(0, 2 * np.pi)) for wave in waves) / 150**0.5
    table["z"] = rng.poisson(np.exp(field + 0.3 * rng.normal(size=n)))
    chains, draws, further = SIZES[n]
    model = sp.GP("z ~ 1", table, XY, family="poisson", neighbors=15)
    fit, start = timed(model.sample, draws, warmup=0, chains=chains, seed=1, progress=False)
    peak = peak_gigabytes()
    times = [timed(fit.extend, more, threads=1, progress=False)[1] for more in (1, 1 + further)]
    sweep = (times[1] - times[0]) / further / chains
    print(
        f"{n:,} sites: a sweep takes {1e3 * sweep:.0f} ms, or {1e6 * sweep / n:.1f} µs a site; "
        f"{chains} chains made {draws} draws in {start:.0f} s, within {peak:.2f} GB",
        flush=True,
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(int(sys.argv[1]))
    else:  # a process for each, since peak memory never falls
        for size in SIZES:
            subprocess.run([sys.executable, "-m", __spec__.name, str(size)], check=True)
