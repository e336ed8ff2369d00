"""Simulated data, and the one definition of speed."""

import resource
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import spmcmc as sp
from spmcmc.inference.diagnostics import ess

XY = ("x", "y")
RANGE = np.sqrt(2) / 3
SEEDS = (1, 2, 3)
# By its message, so that the check for convergence still runs, and is timed.
warnings.filterwarnings("ignore", "The chains may not", sp.ConvergenceWarning)


def simulate(n: int, processes: int, noise: float, seed: int) -> pd.DataFrame:
    """On the unit square: exponential processes of variance one, on the intercept and then on a."""
    rng = np.random.default_rng(seed)
    sites, a = rng.uniform(size=(n, 2)), rng.normal(size=n)
    level, slope = (
        np.linalg.cholesky(sp.Exponential(RANGE).matrix(sites)) @ rng.normal(size=(n, 2))
    ).T
    z = level + (processes - 1) * (1 + slope) * a + np.sqrt(noise) * rng.normal(size=n)
    return pd.DataFrame({"x": sites[:, 0], "y": sites[:, 1], "a": a, "z": z})


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    result = work(*arguments, **keywords)
    return result, time.perf_counter() - started


def median_seconds(work: Callable[[], Any], repeats: int) -> float:
    return float(np.median([timed(work)[1] for _ in range(repeats)]))


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def smallest_ess(posterior: xr.Dataset) -> float:
    """Bulk ESS, over every parameter that is not fixed."""
    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    draws = np.concatenate([v.to_numpy().reshape(shape) for v in posterior.values()], axis=2)
    return float(ess(draws[..., np.ptp(draws, axis=(0, 1)) > 0]).min())
