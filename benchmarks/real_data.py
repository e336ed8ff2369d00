"""Convergence at default settings, over several seeds.

Set SPMCMC_PM10 to a CSV of the PM10.dat data in the R package spBayes (Hamm et al. 2015), with
columns x_coord, y_coord, pm10_obs and pm10_ctm, to include it.
"""

import os

import pandas as pd

import spmcmc as sp
from benchmarks.common import XY, timed

SEEDS = range(10)


def check(formula: str, table: pd.DataFrame, coords: tuple[str, str]) -> None:
    for varying in (["Intercept"], ["Intercept", formula.split("~ ")[1]]):
        model = sp.GP(formula, table, coords, varying=varying)
        fits, seconds = zip(
            *(timed(model.sample, seed=s, progress=False) for s in SEEDS), strict=True
        )
        worst = pd.DataFrame(
            [fit.summary().agg({"ess_bulk": "min", "r_hat": "max"}) for fit in fits]
        )
        passed = ((worst["ess_bulk"] > 400) & (worst["r_hat"] < 1.01)).sum()
        print(
            f"{formula}, {len(varying)} varying: {passed} of {len(SEEDS)} seeds converge; "
            f"lowest ESS {worst['ess_bulk'].min():,.0f}; "
            f"highest R-hat {worst['r_hat'].max():.4f}; median {pd.Series(seconds).median():.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    check("log(price) ~ log(sqft)", sp.datasets.baltimore(), XY)
    if path := os.environ.get("SPMCMC_PM10"):
        check("pm10_obs ~ pm10_ctm", sp.read_table(path), ("x_coord", "y_coord"))
    else:
        print("SPMCMC_PM10 is not set, so the PM10 data are left out.")
