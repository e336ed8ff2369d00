"""The cost of space and time as the rows grow, each size in its own process, and of groups."""

import subprocess
import sys
from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp
from benchmarks.common import XY, median_seconds, peak_gigabytes, timed


def network(n: int, sites: int) -> pd.DataFrame:
    """A travelling wave, a lasting pattern and noise, on consecutive days."""
    rng = np.random.default_rng(1)
    (x, y), day = np.tile(rng.uniform(size=(2, sites)), n // sites), np.arange(n) // sites
    z = np.sin(9 * x + day / 2) + np.cos(7 * y) + 0.3 * rng.normal(size=n)
    return pd.DataFrame({"x": x, "y": y, "day": day, "z": z, "g": rng.integers(300, size=n)})


def evaluation(formula: str, table: pd.DataFrame, **keywords: Any) -> tuple[float, float]:
    def prepared() -> tuple[Any, Any]:
        model = sp.GP(formula, table, XY, **keywords)
        return model._predictor.solver.marginal(), np.array([p.typical for p in model._parameters])

    (marginal, row), set_up = timed(prepared)
    return set_up, median_seconds(lambda: marginal.log_likelihood(row), 7)


def in_time(n: int, sites: int, neighbors: int) -> None:
    evaluation("z ~ 1", network(100, 10), time="day", neighbors=3)  # imports are not timed
    set_up, seconds = evaluation(
        "z ~ 1", network(n, sites), time="day", neighbors=neighbors or None
    )
    print(
        f"n = {n:,} at {sites:,} sites, {neighbors or 'no'} neighbors: set-up {set_up:.1f} s, an "
        f"evaluation {1000 * seconds:.1f} ms, peak {peak_gigabytes():.2f} GB"
    )


if __name__ == "__main__" and sys.argv[1:]:
    in_time(*map(int, sys.argv[1:]))
elif __name__ == "__main__":
    near = (1e4, 100, 15), (1e5, 250, 15), (1e6, 1000, 15)
    for size in [*near, *((n, 20, 0) for n in (1e4, 1e5, 1e6))]:
        subprocess.run(
            [sys.executable, "-m", __spec__.name, *(f"{v:.0f}" for v in size)], check=True
        )
    for n, neighbors in ((1000, None), (20_000, 15)):
        formulas = "z ~ 1", "z ~ (1 | g)"
        plain, grouped = (evaluation(f, network(n, n), neighbors=neighbors)[1] for f in formulas)
        print(
            f"n = {n:,}, {neighbors} neighbors: 300 groups take {grouped / plain:.2f} times as long"
        )
