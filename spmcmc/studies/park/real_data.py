"""The paper's own data: the Geevor tin mine (Table V) and US precipitation in 1962 (Table X).

It does not say which rows it held out, so each replicate takes its own at random.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp
from spmcmc.studies import Study, stacked, wide
from spmcmc.studies.park.common import XY, fitted, means, mspe, side_by_side
from spmcmc.studies.park.lattice import lattice
from spmcmc.studies.park.selection import PRIORS, described

STOPE, MILE = 2, 1.609344
CORRELATIONS = {
    "spherical": sp.Spherical(),
    "exponential": sp.Exponential(),
    "Matérn": sp.Matern(1),
}
LONLAT = ["lon", "lat"]


def split(rng: np.random.Generator, table: pd.DataFrame, held: int) -> tuple[pd.DataFrame, ...]:
    shuffled = table.sample(frac=1, random_state=rng)
    return shuffled[held:], shuffled[:held]


def geevor_trial(rng: np.random.Generator, table: pd.DataFrame, sweeps: int) -> dict[str, float]:
    train, test = split(rng, table, round(len(table) * 242 / 1242))
    priors = lattice(train, "MFAL", 20).priors
    nodes = sp.AuxiliaryLattice("z ~ 1", train, XY, priors=priors, shape=(18, 78))
    fits = {"MFAL": fitted(rng, nodes, sweeps, sweeps)}
    for name, cov in CORRELATIONS.items():
        fits[name] = fitted(rng, sp.GP("z ~ 1", train, XY, cov=cov), sweeps // 6, sweeps // 4)
    results = {name: {**means(fit), "mspe": mspe(fit, test, 20)} for name, fit in fits.items()}
    for own in results.values():
        own["excess"] = 100 * (own["mspe"] / results["MFAL"]["mspe"] - 1)
    return side_by_side(results)


def geevor(study: Study) -> None:
    """Table V and Figure 3."""
    if (table := study.data("SPMCMC_GEEVOR", [*XY, "grade", "code"])) is None:
        return
    table = table[(table["code"] == STOPE) & (table["y"] > 600)].drop_duplicates(XY, keep=False)
    table = table.assign(z=table["grade"])[:: study.size(1, 10)]
    trial = partial(geevor_trial, table=table, sweeps=study.size(600, 12))
    trials = study.trials("geevor", trial, {}, study.replicates(10, 1))
    study.table("table-5", wide(sp.study_means(stacked(trials, "method"))))

    train, test = split(np.random.default_rng(study.seed), table, len(table) * 242 // 1242)
    with study.figure("figure-3", 12, 4.4) as figure:
        left, right = figure.subplots(1, 2)
        left.plot(train["x"], train["y"], "o", ms=3, label="Fitted")
        left.plot(test["x"], test["y"], "^", ms=4, label="Held out")
        left.set(xlabel="Along the vein, in feet", ylabel="Elevation, in feet")
        left.legend()
        binned = sp.variogram("z ~ 1", train, XY, directions=4).table
        for angle, own in binned.groupby("direction"):
            right.plot(own["distance"], own["semivariance"], "o-", label=f"{angle:g}°")
        right.set(xlabel="Distance, in feet", ylabel="Semivariance", ylim=0)
        right.legend(ncols=2)


def selected(rng: np.random.Generator, data: Any, tiers: int, sweeps: int) -> sp.Fit:
    train, test = data
    options = {"targets": test, "tiers": tiers, "batch_size": len(test)}
    model = sp.SiteSelection("z ~ 1", train, LONLAT, priors=PRIORS, lonlat=True, **options)
    return fitted(rng, model, sweeps, sweeps * 2 // 3)


def precipitation_trial(
    rng: np.random.Generator, table: pd.DataFrame, held: int, sweeps: int
) -> dict[str, float]:
    data, results = split(rng, table, held), {}
    for tiers in (1, 2, 3):
        own = described(selected(rng, data, tiers, sweeps), data[1], sweeps // 5)
        own["scale_over_variance"] /= MILE
        results[f"{tiers * held} responses"] = own
    return side_by_side(results)


def precipitation(study: Study) -> None:
    """Table X, with distances in miles, and Figure 7."""
    if (table := study.data("SPMCMC_ANOMALIES", [*LONLAT, "z"])) is None:
        return
    table, held, sweeps = study.size((table, 250, 240), (table[::20], 10, 10))
    trial = partial(precipitation_trial, table=table, held=held, sweeps=sweeps)
    trials = study.trials("precipitation", trial, {}, study.replicates(5, 1))
    study.table("table-10", wide(sp.study_means(stacked(trials, "method"))))

    rng, scale = np.random.default_rng(study.seed), {"cmap": "BrBG", "vmin": -3, "vmax": 3}
    data = split(rng, table, held)
    with study.figure("figure-7", 12, 6.4) as figure:
        first, *others = panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
        dots = first.scatter(table["lon"], table["lat"], c=table["z"], s=4, **scale)
        first.set_title("Observed anomalies")
        for tiers, axes in enumerate(others, 1):
            # The paper krigs with a taper at these estimates, and this with neighbours.
            found = means(selected(rng, data, tiers, sweeps))
            known = {name: found[name] for name in ("range", "variance", "noise_variance")}
            model = sp.GP("z ~ 1", table, LONLAT, lonlat=True, priors=known, neighbors=15)
            grid = fitted(rng, model, 1, 0).map(study.size(0.15, 2), progress=False).to_xarray()
            axes.pcolormesh(grid["lon"], grid["lat"], grid["mean"], **scale)
            axes.set_title(f"From {tiers * held} responses")
        figure.colorbar(dots, ax=panels, shrink=0.6, extend="both")
