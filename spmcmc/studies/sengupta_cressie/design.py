"""Section 5.1's counts, and the ways to fit them."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import spmcmc as sp
from spmcmc.runtime.alerts import silenced


def square(ticks: Any) -> Any:
    return np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)


CELLS = pd.DataFrame(square(np.arange(300) - 149.5), columns=["x", "y"])
BASIS = sp.basis.Bisquare(
    centres=np.vstack([square([-75, 75]), square(np.arange(-120, 121, 60))]),
    widths=[225] * 4 + [90] * 25,
)
TRUTH = {"intercept": 2.0, "slope": 0.0125, "fine_variance": 0.05}
GROUPS = ("with data", "without data")


@functools.cache
def true_K() -> Any:
    """Calibrated to an exponential covariance, on every fifth row and column."""
    sites = square(np.arange(2, 300, 5) - 149.5)
    return BASIS.calibrate(sites, sp.Exponential.from_scale(100), variance=0.95)


def simulate(rng: np.random.Generator, n: int, spare: int = 0) -> pd.DataFrame:
    """Section 5.1: counts in n cells, then `spare` cells with none. The cells never change."""
    table = CELLS.sample(frac=1, random_state=0)[: n + spare]
    field = BASIS.simulate(table, true_K(), fine_variance=TRUTH["fine_variance"], seed=rng)
    hidden = TRUTH["intercept"] + TRUTH["slope"] * table["y"] + field["process"]
    counts = np.where(np.arange(len(table)) < n, rng.poisson(np.exp(hidden)), np.nan)
    return table.assign(hidden=hidden, z=counts)


def model(table: pd.DataFrame, **priors: Any) -> sp.SRE:
    return sp.SRE("z ~ y", table, ("x", "y"), basis=BASIS, family="poisson", priors=priors)


def with_papers_priors(table: pd.DataFrame) -> sp.SRE:
    """Appendix D, which sets them from the truth."""
    seen = table.dropna()
    X = np.column_stack([np.ones(len(seen)), seen["y"]])
    sds = np.sqrt(3 * np.linalg.inv(X.T * seen["z"].to_numpy() @ X).diagonal())
    coef = [sp.priors.Normal(*pair) for pair in zip(TRUTH.values(), sds, strict=False)]
    fine = sp.priors.UniformSD(10 * TRUTH["fine_variance"] ** 0.5)
    angles = sp.priors.GivensAngle(true_K(), inflation=1)  # its (D.8) and (D.9) have no factor
    return model(table, coef=coef, fine_variance=fine, K=angles)


def sample(source: Any, draws: int, seed: Any, chains: int = 1) -> Any:
    with silenced(sp.ConvergenceWarning):
        return source.sample(draws, warmup=draws // 3, chains=chains, seed=seed, progress=False)


def densities(axes: Any, samples: dict[str, Any], label: str) -> None:
    for (name, values), line in zip(samples.items(), ("-", "--"), strict=False):
        points = np.linspace(np.min(values), np.max(values), 200)
        axes.plot(points, stats.gaussian_kde(values)(points), line, label=name)
    axes.set(xlabel=label, ylabel="Density")
    axes.legend()
