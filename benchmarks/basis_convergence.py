"""Whether default fits of `SRE` and `SpatialANOVA` converge on data that make K hard to sample.

Set SPMCMC_DATA to a folder of the files that docs/benchmarks.md describes, or only simulated data
are used. Name cases after the command to run only those, and give numbers to choose the seeds.
"""

import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp
from benchmarks.common import SEEDS, XY

BINARY = {
    "pcod": ("present ~ log(depth) + I(log(depth)**2)", ("X", "Y")),
    "mi_tsca": ("TSCA ~ MIN + MAX + SUP + WIP + AET + DEF", XY),
    "gambia_children": ("pos ~ age + netuse + treated + green + phc", XY),
}


def sparse_counts() -> Any:
    """80 × 50 cells, with a rough field of variance one about a log mean of −2."""
    rng = np.random.default_rng(0)
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(80.0), np.arange(50.0)))
    waves = rng.normal(size=(2, 300)) / np.abs(rng.normal(size=300)) / 8
    field = np.cos(np.c_[x, y] @ waves + rng.uniform(0, 2 * np.pi, 300)).sum(axis=1) / 150**0.5
    table = pd.DataFrame({"x": x, "y": y, "z": rng.poisson(np.exp(field - 2))})
    return sp.SRE("z ~ 1", table, XY, family="poisson")


def no_interaction() -> Any:
    """A 2 × 3 design of smooth fields on 60 × 50 pixels, whose factors simply add."""
    rng = np.random.default_rng(0)
    axes = np.meshgrid(range(2), range(3), *(np.linspace(0, 1, n) for n in (50, 60)), indexing="ij")
    a, b, y, x = (axis.ravel() for axis in axes)
    mean = np.sin(3 * x) + a * np.sin(4 * x + a) * np.cos(3 * y) + np.cos(2 * x + 2 * b * y)
    table = pd.DataFrame({"a": a, "b": b, "x": x, "y": y, "z": rng.normal(mean, 0.3)})
    return sp.SpatialANOVA("z ~ a * b", table, XY)


SIMULATED = {"no_interaction": no_interaction, "sparse_counts": sparse_counts}


def check(name: str, model: Any, seed: int) -> None:
    started = time.process_time()
    summary = model.sample(seed=seed, progress=False, threads=1).summary()
    sizes = summary["ess_bulk"]
    print(
        f"{name}, r = {len(model.basis)}, seed {seed}: lowest ESS {sizes.min():,.0f}, of "
        f"{sizes.idxmin()}; highest R-hat {summary['r_hat'].max():.4f}; "
        f"{time.process_time() - started:.0f} s of CPU time",
        flush=True,
    )


if __name__ == "__main__":
    seeds = [int(word) for word in sys.argv[1:] if word.isdigit()] or SEEDS
    for name in [word for word in sys.argv[1:] if not word.isdigit()] or [*BINARY, *SIMULATED]:
        if name in SIMULATED:
            model = SIMULATED[name]()
        elif folder := os.environ.get("SPMCMC_DATA"):
            formula, coords = BINARY[name]
            table = pd.read_csv(Path(folder) / f"{name}.csv")
            model = sp.SRE(formula, table, coords, family="binary")
        else:
            print(f"SPMCMC_DATA is not set, so {name} is left out.")
            continue
        for seed in seeds:
            check(name, model, seed)
