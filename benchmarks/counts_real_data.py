"""Non-Gaussian data at default settings: convergence, and held-out rows against a model with K = 0.

Set SPMCMC_RONGELAP to a CSV of `rongelap` in the R package geoRglm (x, y, count, time), and
SPMCMC_MODIS to one of `MODIS_cloud_df` in FRK (x, y, z), to include them.
"""

import os
import time
from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp
from benchmarks.common import XY


def check(name: str, table: pd.DataFrame, formula: str, folds: int, **options: Any) -> None:
    """Of ten random tenths of the rows, the first `folds` are held out in turn."""
    response, tenth = formula.split()[0], np.random.default_rng(1).permutation(len(table)) % 10
    for title, priors in (("spatial", {}), ("non-spatial", {"K": 0})):
        rows, started = [], time.process_time()
        for fold in range(folds):
            held = tenth == fold
            known = table.assign(**{response: table[response].mask(held)})
            model = sp.SRE(formula, known, XY, priors=priors, **options)
            fit = model.sample(seed=fold, progress=False)
            worst = fit.summary().agg({"ess_bulk": "min", "r_hat": "max"})
            rows.append({**worst, **fit.predict(table[held]).score(table[response])})
        scores = pd.DataFrame(rows)
        print(
            f"{name}, {title}, r = {len(model.basis)}: highest R-hat {scores['r_hat'].max():.3f}; "
            f"lowest ESS {scores['ess_bulk'].min():,.0f}; "
            f"RMSE {(scores['rmse'] ** 2).mean() ** 0.5:.5g}; CRPS {scores['crps'].mean():.5g}; "
            f"coverage {scores['coverage'].mean():.3f}; "
            f"{(time.process_time() - started) / folds:.1f} s of CPU time a fit",
            flush=True,
        )


def from_file(name: str, variable: str, *arguments: Any, **options: Any) -> None:
    if path := os.environ.get(variable):
        check(name, sp.read_table(path), *arguments, **options)
    else:
        print(f"{variable} is not set, so those data are left out.")


if __name__ == "__main__":
    for deaths in ("deaths ~ 1", "deaths ~ professional + owners + elderly + unemployment"):
        areas = sp.datasets.tokyo()
        check(f"Tokyo, {deaths}", areas, deaths, 10, family="poisson", exposure="expected")
    from_file("Rongelap", "SPMCMC_RONGELAP", "count ~ 1", 10, family="poisson", exposure="time")
    prices = "price ~ log(sqft) + log(lotsize) + built + C(year)"
    check("House prices", sp.datasets.houses(), prices, 1, family="gamma")
    from_file("Clouds", "SPMCMC_MODIS", "z ~ 1", 1, family="binary")
