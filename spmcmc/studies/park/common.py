"""What the two halves of the study share. Sites are uniform on a square of side 100."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp
from spmcmc.components.correlation import Correlation
from spmcmc.runtime.alerts import silenced
from spmcmc.runtime.checks import Array

XY = ["x", "y"]


def scattered(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return pd.DataFrame(rng.uniform(0, 100, (n, 2)), columns=XY)


def process(rng: np.random.Generator, table: pd.DataFrame, cov: Correlation) -> Array:
    return np.asarray(np.linalg.cholesky(cov.matrix(table[XY])) @ rng.normal(size=len(table)))


def fitted(rng: np.random.Generator, model: Any, draws: int, warmup: int) -> sp.Fit:
    """One short chain: its Monte Carlo error is small beside the spread between data sets."""
    with silenced(sp.ConvergenceWarning):
        fit: sp.Fit = model.sample(draws, warmup=warmup, chains=1, seed=rng, progress=False)
    return fit


def means(fit: sp.Fit) -> dict[str, float]:
    """Of each parameter, and then the lowest ESS. A GP's range and variance lose their term."""
    summary = fit.summary().rename(lambda label: label.replace("e[Intercept]", "e"))
    return {**summary["mean"].to_dict(), "ess": summary["ess_bulk"].min()}


def mspe(fit: sp.Fit, test: pd.DataFrame, draws: int) -> float:
    return float(fit.predict(test, draws=draws).score(test["z"])["rmse"] ** 2)


def side_by_side(results: dict[str, dict[str, float]]) -> dict[str, float]:
    """Name them for `stacked`, and compare each error with kriging's on the same data, in %."""
    if "kriging" in results:
        for own in results.values():
            own["excess"] = 100 * (own["mspe"] / results["kriging"]["mspe"] - 1)
    return {f"{method} {k}": value for method, own in results.items() for k, value in own.items()}
