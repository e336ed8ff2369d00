"""How often 95% intervals for learnt covariance parameters hold a fixed truth, by default."""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp

XY = ("x", "y")
SITES, NOISE = 150, 0.1
Trial = tuple[sp.GP, dict[str, float]]


def observed(table: pd.DataFrame, covariance: Any, rng: np.random.Generator) -> pd.DataFrame:
    root = np.linalg.cholesky(covariance + NOISE * np.eye(len(table)))
    return table.assign(z=root @ rng.normal(size=len(table)))


def scattered(n: int, rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(rng.uniform(size=(n, 2)), columns=list(XY))


def anisotropy(angle: float) -> Callable[[np.random.Generator], Trial]:
    def trial(rng: np.random.Generator) -> Trial:
        table = scattered(SITES, rng)
        table = observed(table, sp.Exponential(0.7).anisotropic(2.5, angle).matrix(table), rng)
        model = sp.GP("z ~ 1", table, XY, cov=sp.Exponential().anisotropic())
        return model, {"ratio": 2.5, "angle": angle}

    return trial


def smoothness(nu: float) -> Callable[[np.random.Generator], Trial]:
    def trial(rng: np.random.Generator) -> Trial:
        table = scattered(SITES, rng)
        table = observed(table, sp.Matern(nu, 0.4).matrix(table), rng)
        return sp.GP("z ~ 1", table, XY, cov=sp.Matern()), {"smoothness": nu}

    return trial


def time(rng: np.random.Generator) -> Trial:
    table = scattered(10, rng).merge(pd.Series(range(30), name="day"), "cross")
    in_space, in_time = sp.Exponential(0.5).matrix(table[list(XY)]), sp.Exponential(5)
    table = observed(table, in_space * (0.5 + in_time.matrix(table["day"])), rng)
    return sp.GP("z ~ 1", table, XY, time="day"), {"time_range": 5}


def groups(rng: np.random.Generator) -> Trial:
    table, group = scattered(SITES, rng), np.arange(SITES) % 25
    covariance = sp.Exponential(0.4).matrix(table) + 0.5 * np.equal.outer(group, group)
    table = observed(table, covariance, rng).assign(g=group)
    return sp.GP("z ~ 1 + (1 | g)", table, XY), {"group_variance": 0.5}


TRIALS = {
    **{f"angle {angle}": anisotropy(angle) for angle in (0.02, 1.0, 3.12)},
    **{f"nu {nu}": smoothness(nu) for nu in (0.5, 1.5)},
    "time": time,
    "groups": groups,
}


def coverage(name: str, data_sets: int) -> pd.Series:
    def hits(rng: np.random.Generator) -> dict[str, bool]:
        model, truths = TRIALS[name](rng)
        summary = model.sample(500, chains=1, seed=rng, progress=False).summary()
        found = {}
        for parameter, truth in truths.items():
            (own,) = summary[summary.index.str.startswith(parameter)].itertuples()
            if parameter == "angle":
                truth += np.pi * round((own.mean - truth) / np.pi)
            found[parameter] = own.lower < truth < own.upper
        return found

    streams = np.random.default_rng(list(TRIALS).index(name)).spawn(data_sets)
    return pd.DataFrame(map(hits, streams)).mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.ConvergenceWarning)
    for name in sys.argv[1:] or TRIALS:
        print(name, coverage(name, 200).to_dict(), flush=True)
