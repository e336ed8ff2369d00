"""Smallest bulk ESS per second against PyMC with nutpie: one chain and one thread each.

Both sides integrate out the processes and have the same priors. PyMC gets its distances, and any
fixed correlation matrix, ready made, and its compilation is not timed.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.spatial.distance import cdist

import spmcmc as sp
from benchmarks.common import RANGE, SEEDS, XY, simulate, smallest_ess, timed

NAMES = ["coef", "variance", "range", "ratio", "angle", "noise_variance"]


def small(table: pd.DataFrame) -> sp.GP:
    """Section 4.1 of Bass and Sahu (2016)."""
    variance = sp.priors.InverseGamma(2, 1)
    priors = {
        "coef": sp.priors.ScaledNormal(0, 1e4),
        "variance": variance,
        "noise_variance": variance,
    }
    return sp.GP("z ~ 1", table, XY, cov=sp.Exponential(RANGE), priors=priors)


def small_peer(table: pd.DataFrame) -> pm.Model:
    correlation = 0.05 ** (cdist(table[list(XY)], table[list(XY)]) / RANGE)
    with pm.Model() as model:
        variance, noise = (pm.InverseGamma(name, 2, 1) for name in ("variance", "noise_variance"))
        coef = pm.Normal("coef", 0, pt.sqrt(1e4 * variance))
        covariance = variance * correlation + noise * np.eye(len(table))
        pm.MvNormal("z", coef * np.ones(len(table)), covariance, observed=table["z"].to_numpy())
    return model


def varying(table: pd.DataFrame) -> sp.GP:
    return sp.GP("z ~ a", table, XY, varying=["Intercept", "a"])


def varying_peer(table: pd.DataFrame) -> pm.Model:
    priors, x = varying(table).priors, np.column_stack([np.ones(len(table)), table["a"]])
    exponents = np.log(0.05) * cdist(table[list(XY)], table[list(XY)])
    scales = [prior.scale for prior in priors["variance"].values()]
    spread = priors["range"]["Intercept"]
    with pm.Model() as model:
        coef, reach = (
            pm.Flat("coef", shape=2),
            pm.LogNormal("range", spread.mu, spread.sigma, shape=2),
        )
        variance = pm.Deterministic("variance", pm.HalfStudentT("sd", nu=3, sigma=scales) ** 2)
        noise_sd = pm.HalfStudentT("noise_sd", nu=3, sigma=priors["noise_variance"].scale)
        covariance = pm.Deterministic("noise_variance", noise_sd**2) * np.eye(len(table))
        for k in range(2):
            covariance += variance[k] * np.outer(x[:, k], x[:, k]) * pt.exp(exponents / reach[k])
        pm.MvNormal("z", x @ coef, covariance, observed=table["z"].to_numpy())
    return model


def stretched(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform(size=(200, 2)), columns=list(XY))
    covariance = sp.Matern(1.5, RANGE).anisotropic(2.5, 1).matrix(table) + 0.1 * np.eye(len(table))
    return table.assign(z=np.linalg.cholesky(covariance) @ rng.normal(size=len(table)))


def anisotropic(table: pd.DataFrame) -> sp.GP:
    return sp.GP("z ~ 1", table, XY, cov=sp.Matern(1.5).anisotropic())


def anisotropic_peer(table: pd.DataFrame) -> pm.Model:
    """In the same seamless coordinates, and with each distance found once, below the diagonal."""
    priors, n = anisotropic(table).priors, len(table)
    spread, shape = priors["range"]["Intercept"], priors["ratio"]["Intercept"]
    below = np.tril_indices(n, -1)
    dx, dy = (np.subtract.outer(own, own)[below] for own in table[list(XY)].to_numpy().T)
    scales_in_range = 3**0.5 * sp.Matern.from_scale(1, 1.5).range
    with pm.Model() as model:
        coef, reach = pm.Flat("coef"), pm.LogNormal("range", spread.mu, spread.sigma)
        sd = pm.HalfStudentT("sd", nu=3, sigma=priors["variance"]["Intercept"].scale)
        noise_sd = pm.HalfStudentT("noise_sd", nu=3, sigma=priors["noise_variance"].scale)
        variance = pm.Deterministic("variance", sd**2)
        noise = pm.Deterministic("noise_variance", noise_sd**2)
        v = pm.MvStudentT("v", nu=shape.df, mu=np.zeros(2), scale=shape.scale**2 * np.eye(2))
        ratio = pm.Deterministic("ratio", pt.exp(pt.sqrt(v[0] ** 2 + v[1] ** 2)))
        angle = pm.Deterministic("angle", pt.arctan2(v[1], v[0]) / 2 % np.pi)
        along, across = (
            pt.cos(angle) * dx + pt.sin(angle) * dy,
            pt.cos(angle) * dy - pt.sin(angle) * dx,
        )
        x = scales_in_range * pt.sqrt((ratio * along) ** 2 + across**2) / reach
        lower = pt.zeros((n, n))[below].set(variance * (1 + x) * pt.exp(-x))
        covariance = lower + lower.T + (variance + noise) * np.eye(n)
        pm.MvNormal("z", coef * np.ones(n), covariance, observed=table["z"].to_numpy())
    return model


def compare(
    table: pd.DataFrame, ours: Callable[..., sp.GP], compiled: Any, draws: int, seed: int
) -> float:
    options = {"draws": draws, "chains": 1, "seed": seed}
    fit, seconds = timed(ours(table).sample, threads=1, progress=False, **options)
    trace, peer_seconds = timed(nutpie.sample, compiled, cores=1, progress_bar=False, **options)
    names = [name for name in NAMES if name in trace.posterior]
    posteriors = fit.posterior[names], xr.Dataset({name: trace.posterior[name] for name in names})
    sizes = [smallest_ess(posterior) for posterior in posteriors]
    gap = max(
        np.max(
            np.abs(np.median(a, axis=(0, 1)) - np.median(b, axis=(0, 1))) / np.std(b, axis=(0, 1))
        )
        for a, b in ([posterior[name].to_numpy() for posterior in posteriors] for name in names)
    )
    ratio = (sizes[0] / seconds) / (sizes[1] / peer_seconds)
    print(
        f"  seed {seed}, {draws:,} draws: our ESS {sizes[0]:,.0f} in {seconds:.3f} s; nutpie's "
        f"{sizes[1]:,.0f} in {peer_seconds:.2f} s; {ratio:.1f}x; medians within {gap:.2f} sd",
        flush=True,
    )
    return ratio


def main() -> None:
    print(f"PyMC {pm.__version__}, nutpie {nutpie.__version__}")
    cases = [
        ("n = 40, fixed range", partial(simulate, 40, 1, 1.0), small, small_peer, (25_000, 1000)),
        ("n = 200, two processes", partial(simulate, 200, 2, 0.25), varying, varying_peer, (1000,)),
        ("n = 200, anisotropic", stretched, anisotropic, anisotropic_peer, (1000,)),
    ]
    for title, data, ours, theirs, lengths in cases:
        if not all(word in title for word in sys.argv[1:]):  # a case can be named
            continue
        print(title)
        ratios: dict[int, list[float]] = {draws: [] for draws in lengths}
        for seed in SEEDS:
            table = data(seed)
            compiled = nutpie.compile_pymc_model(theirs(table))
            # Neither side is charged for imports or for what it compiles on first use.
            nutpie.sample(compiled, draws=10, tune=10, chains=1, progress_bar=False)
            ours(table).sample(10, warmup=10, chains=1, progress=False)
            for draws in lengths:
                ratios[draws].append(compare(table, ours, compiled, draws, seed))
        for draws in lengths:
            print(f"  median ratio at {draws:,} draws: {np.median(ratios[draws]):.0f}x")


if __name__ == "__main__":
    main()
