"""The GP for counts and yes-or-no data against nutpie and GPBoost: one chain and one thread each.

Set SPMCMC_DATA as for `against_peers`. Name `rongelap`, `agreement` or `hemlock` to run only that.
"""

import os
import sys
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

import spmcmc as sp
from benchmarks.common import SEEDS, XY, smallest_ess, timed
from benchmarks.families_held_out import HEMLOCK, gpboost_model, read

NAMES = ["coef", "variance", "range", "fine_variance"]
HEMLOCK_DRAWS, OUR_LONG_RUN, THEIR_LONG_RUN = 400, 60_000, 10_000


def rongelap_peer(table: pd.DataFrame, priors: dict[str, Any], is_centred: bool) -> Any:
    """With the same priors, and the fine-scale term inside the one normal vector."""
    import pymc as pm
    import pytensor.tensor as pt

    n, sites = len(table), table[list(XY)]
    level, reach = priors["coef"]["Intercept"], priors["range"]["Intercept"]
    with pm.Model() as model:
        coef = pm.Normal("coef", level.mean, level.sd)
        sd = pm.HalfStudentT("sd", nu=3, sigma=priors["variance"]["Intercept"].scale)
        fine_sd = pm.HalfStudentT("fine_sd", nu=3, sigma=priors["fine_variance"].scale)
        exponents = (
            np.log(0.05) * cdist(sites, sites) / pm.LogNormal("range", reach.mu, reach.sigma)
        )
        covariance = pm.Deterministic("variance", sd**2) * pt.exp(exponents)
        covariance += pm.Deterministic("fine_variance", fine_sd**2) * np.eye(n)
        if is_centred:
            hidden = pm.MvNormal("hidden", coef * np.ones(n), covariance)
        else:
            hidden = coef + pt.linalg.cholesky(covariance) @ pm.Normal("u", shape=n)
        mean = table["time"].to_numpy() * pt.exp(hidden)
        pm.Poisson("count", mean, observed=table["count"].to_numpy())
    return model


def on_log_scale(posterior: xr.Dataset, name: str) -> np.ndarray:
    values = posterior[name].to_numpy().ravel()
    return values if name == "coef" else np.log(values)


def rongelap() -> None:
    import nutpie

    table = read("rongelap")
    model = sp.GP("count ~ 1", table, XY, family="poisson", exposure="time")
    model.sample(10, warmup=10, chains=1, progress=False)  # neither side is charged for imports
    options: dict[str, Any] = {"chains": 1, "cores": 1, "progress_bar": False}
    compiled = nutpie.compile_pymc_model(rongelap_peer(table, model.priors, True))
    nutpie.sample(compiled, draws=10, tune=10, **options)
    ratios = []
    for seed in range(1, 8):
        fit, seconds = timed(model.sample, chains=1, threads=1, seed=seed, progress=False)
        trace, peer_seconds = timed(nutpie.sample, compiled, draws=1000, seed=seed, **options)
        both = fit.posterior[NAMES], xr.Dataset({name: trace.posterior[name] for name in NAMES})
        ours, theirs = map(smallest_ess, both)
        ratios.append(ours / seconds / (theirs / peer_seconds))
        print(
            f"  seed {seed}: our ESS {ours:.0f} in {seconds:.2f} s; centred nutpie's {theirs:.0f} "
            f"in {peer_seconds:.1f} s; {ratios[-1]:.0f}x",
            flush=True,
        )
    print(f"  median {np.median(ratios):.0f}x")
    compiled = nutpie.compile_pymc_model(rongelap_peer(table, model.priors, False))
    trace, seconds = timed(nutpie.sample, compiled, draws=50, tune=50, seed=1, **options)
    print(f"  non-centred nutpie makes {100 / seconds:.1f} draws a second, effective or not")


def described(values: np.ndarray) -> str:
    """One chain's mean and sd with standard errors from 20 batches, and its quantiles."""
    batches, sd = values.reshape(20, -1), values.std()
    moments = batches.mean(axis=1), ((batches - values.mean()) ** 2).mean(axis=1) / (2 * sd)
    errors = np.std(moments, axis=1, ddof=1) / len(batches) ** 0.5
    quantiles = np.quantile(values, [0.025, 0.25, 0.75, 0.975]).round(3)
    return f"mean {values.mean():.3f} ± {errors[0]:.3f}, sd {sd:.3f} ± {errors[1]:.3f}, {quantiles}"


def agreement() -> None:
    """Rongelap's posterior from long chains, which short ones leave in doubt."""
    import nutpie

    table = read("rongelap")
    model = sp.GP("count ~ 1", table, XY, family="poisson", exposure="time")
    fit = model.sample(OUR_LONG_RUN, chains=1, seed=1, progress=False)
    compiled = nutpie.compile_pymc_model(rongelap_peer(table, model.priors, True))
    trace = nutpie.sample(compiled, draws=THEIR_LONG_RUN, chains=1, seed=1, progress_bar=False)
    for name in NAMES:
        for label, posterior in (("spmcmc", fit.posterior), ("nutpie", trace.posterior)):
            print(f"  {name}, {label}: {described(on_log_scale(posterior, name))}", flush=True)


def hemlock() -> None:
    table = read(HEMLOCK.file)
    train = table[table["fold"] != 1]
    peers = [timed(gpboost_model, HEMLOCK, train, how, 1)[1] for how in ("cholesky", "iterative")]
    print(f"  GPBoost: {peers[0]:.1f} s by Cholesky factors, {peers[1]:.1f} s iteratively")

    def warmed(seed: int) -> Any:
        options: dict[str, Any] = {"chains": 1, "threads": 1, "progress": False}
        return HEMLOCK.model(train).sample(1, seed=seed, **options)

    for seed in SEEDS:
        begun, start = timed(warmed, seed)
        fit, seconds = timed(begun.extend, HEMLOCK_DRAWS - 1, progress=False)
        size = smallest_ess(fit.posterior)
        needed = start + seconds * 100 / size
        print(
            f"  seed {seed}: ESS {size:.0f} in {start:.1f} + {seconds:.1f} s, "
            f"and so 100 in {needed:.1f} s, "
            f"which is {needed / min(peers):.2f} of the faster",
            flush=True,
        )


if __name__ == "__main__":
    if "SPMCMC_DATA" not in os.environ:
        print("SPMCMC_DATA is not set, so this is left out.")
    for work in (rongelap, agreement, hemlock) * ("SPMCMC_DATA" in os.environ):
        if work.__name__ in (sys.argv[1:] or [work.__name__]):
            print(work.__name__, flush=True)
            work()
