"""Section 3, Figures 1 to 11: exact rates at 40 random sites in the unit square."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg.lapack import dpotrf

import spmcmc as sp
from spmcmc.lessons.rates import decaying_covariate
from spmcmc.studies import Study
from spmcmc.studies.bass_sahu import figures
from spmcmc.trials import quiet as warnings

RATIOS = [0.01, 0.1, 1, 10, 100]
ANGLES = {"0": 0.0, "π/4": math.pi / 4, "π/2": math.pi / 2}
SMOOTHNESS: dict[str, Any] = {
    "ν = 0.5": sp.Exponential,
    "ν = 1.5": functools.partial(sp.Matern, 1.5),
    "ν = 2.5": functools.partial(sp.Matern, 2.5),
    "ν = ∞": sp.SquaredExponential,
}
PLAIN = "ν = 0.5"
STRETCHED = {"α = 0.5": (0.5, 0.0), "α = 1": (1, 0.0), "α = 2": (2, 0.0)}
TURNED = {f"α = {a}, ψ = {name}": (a, ANGLES[name]) for a in (0.5, 2) for name in ("π/4", "π/2")}


def all_rates(sites: Any, ranges: Any) -> xr.DataArray:
    """By case, scheme, range and variance ratio."""
    covs = {name: family() for name, family in SMOOTHNESS.items()}
    covs |= {name: sp.Exponential().anisotropic(*how) for name, how in (STRETCHED | TURNED).items()}
    with warnings.catch_warnings(action="ignore", category=sp.JitterWarning):  # see Figure 4
        grids = {name: sp.rate_grid(sites, cov, ranges, RATIOS) for name, cov in covs.items()}
    tapered = [sp.rate_grid(sites, sp.Exponential().tapered(d or 1), [d], RATIOS) for d in ranges]
    grids["tapered"] = xr.concat(tapered, "range")
    x = decaying_covariate(sites)
    grids["covariate"] = sp.rate_grid(sites, sp.Exponential(), ranges, RATIOS, X=x)
    return xr.concat(list(grids.values()), pd.Index(list(grids), name="case", dtype=object))


def findings(rng: np.random.Generator, ranges: Any) -> dict[str, float]:
    """The share of a grid on which each statement of the paper holds, at new random sites."""
    rates = all_rates(rng.uniform(size=(40, 2)), ranges).isel(range=slice(1, None))
    shares: dict[str, Any] = {}
    for scheme, sign in (("cp", -1), ("ncp", 1)):
        own = rates.sel(scheme=scheme)
        changes = {
            "1: δ": sign * own.sel(case=PLAIN).diff("variance_ratio"),
            "1: range": sign * own.sel(case=PLAIN).diff("range"),
            "2, 3: ν": own.sel(case=list(SMOOTHNESS)).diff("case"),
            "6, 7: α": -sign * own.sel(case=list(STRETCHED)).diff("case"),
            "10: taper": -sign * own.sel(case=[PLAIN, "tapered"]).diff("case"),
            "11: δ": sign * own.sel(case="covariate").diff("variance_ratio"),
            "11: range": sign * own.sel(case="covariate").diff("range"),
        }
        shares |= {f"{name}, {scheme}": (change > 0).mean() for name, change in changes.items()}
        turning = own.sel(case=list(TURNED)).diff("case")[::2]
        shares[f"8, 9: largest effect of ψ, {scheme}"] = abs(turning).max()
    return shares


def first_singular(rng: np.random.Generator, ranges: Any) -> pd.DataFrame:
    """Figure 4: the fewest of 500 sites that take the determinant below 1e-7."""
    sites = rng.uniform(size=(1, 2))
    while len(sites) < 500:
        new = rng.uniform(size=2)
        if np.linalg.norm(sites - new, axis=1).min() > 0.01:
            sites = np.vstack([sites, new])
    rows = []
    for name, family in SMOOTHNESS.items():
        for distance in ranges[1:]:
            matrix = family(range=distance).matrix(sites)
            root, failed_at = dpotrf(matrix)  # its diagonal gives every leading determinant
            logs = 2 * np.log10(root.diagonal()[: failed_at - 1 if failed_at else None]).cumsum()
            if n := next(iter(np.flatnonzero(logs < -7) + 1), failed_at):
                rows.append((name, distance, n, np.linalg.cond(matrix[:n, :n])))
    return pd.DataFrame(rows, columns=["case", "range", "sites", "condition_number"])


def run(study: Study) -> None:
    rng = np.random.default_rng(study.seed)
    ranges = np.linspace(0, math.sqrt(2), study.size(41, 5))
    rates = all_rates(rng.uniform(size=(40, 2)), ranges)
    study.table("rates", rates.to_dataframe())
    singular = first_singular(rng, ranges)
    study.table("figure-04", singular)
    trial = functools.partial(findings, ranges=ranges)
    study.table("findings", sp.study_means(study.trials("rates", trial, {}, study.replicates(20))))

    rates = rates.sel(variance_ratio=study.size(RATIOS, [0.1, 10]))
    figures.by_scheme(study, "figure-01", rates, [PLAIN])
    figures.singularity(study, "figure-04", singular)
    figures.surfaces(study, "figure-05", study.size([0.5, 1, 2], [0.5]), ANGLES)
    figures.by_scheme(study, "figure-10", rates, [PLAIN, "tapered"])
    figures.by_scheme(study, "figure-11", rates, ["covariate"])
    for name, cases in (("02-03", SMOOTHNESS), ("06-07", STRETCHED), ("08-09", TURNED)):
        figures.by_ratio(study, f"figures-{name}", rates.sel(case=list(cases)))
