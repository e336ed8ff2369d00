"""A default fit of 150 sites, with four chains and its check of convergence, against a release.

Set SPMCMC_RELEASED to a built checkout of that release.
"""

import os
import subprocess
import sys
import tempfile

import numpy as np

from benchmarks.common import SEEDS, simulate
from benchmarks.manual import publish

# It runs under either release. The first fit loads the libraries, and is not timed.
ONE_RUN = """
import sys, time, pandas as pd, spmcmc as sp
table, times = pd.read_csv(sys.argv[1]), []
for seed in range(6):
    started = time.perf_counter()
    fit = sp.GP("z ~ a", table, ("x", "y")).sample(seed=seed, progress=False)
    times.append(time.perf_counter() - started)
print(*times[1:], fit.summary()["ess_bulk"].min())
"""


def run(checkout: str, path: str) -> list[float]:
    own = {"cwd": checkout, "env": os.environ | {"PYTHONPATH": checkout}}
    return list(
        map(float, subprocess.check_output([sys.executable, "-c", ONE_RUN, path], **own).split())
    )


def row(seed: int, released: str, path: str) -> dict[str, str]:
    simulate(150, 1, 0.25, seed).to_csv(path, index=False)
    runs = np.array([[run(one, path) for one in (os.getcwd(), released)] for _ in range(2)])
    (now, then), sizes = np.median(runs[..., :-1], axis=(0, 2)), runs[0, :, -1]
    return {
        "Data set": str(seed),
        "spmcmc": f"{now:.2f} s, ESS {sizes[0]:,.0f}",
        "The release": f"{then:.2f} s, ESS {sizes[1]:,.0f}",
        "Share of its time": f"{now / then:.2f}",
    }


if released := os.environ.get("SPMCMC_RELEASED"):
    with tempfile.TemporaryDirectory() as folder:
        publish("default_fit", [row(seed, released, f"{folder}/data.csv") for seed in SEEDS])
else:
    print("SPMCMC_RELEASED is not set, so there is nothing to compare.")
