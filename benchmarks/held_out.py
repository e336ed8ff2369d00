"""Held-out scores of the models for large data, on three irregular data sets.

Set SPMCMC_ANOMALIES to a CSV of the 1962 precipitation anomalies (Kaufman et al. 2008), with
columns lon, lat and z. Set SPMCMC_GEEVOR to one of the Geevor tin samples (Clark and Harper 2000),
with columns x, y and grade. Times are of the processor, summed over threads.
"""

import os
import time
from typing import Any

import pandas as pd

import spmcmc as sp
from benchmarks.common import XY

HELD_OUT = 500


def compare(title: str, table: pd.DataFrame, formula: str, coords: Any, **options: Any) -> None:
    table = table.sample(frac=1, random_state=1)
    train, test = table[HELD_OUT:], table[:HELD_OUT]
    observed = test.eval(formula.partition("~")[0])
    methods: dict[str, tuple[Any, dict[str, Any]]] = {
        "GP(neighbors=15)": (sp.GP, {"neighbors": 15}),
        "AuxiliaryLattice": (sp.AuxiliaryLattice, {}),
        "SiteSelection": (sp.SiteSelection, {"targets": test}),
        "SRE": (sp.SRE, {}),
    }
    print(f"{title}: {len(train):,} rows, {formula}; held-out variance {observed.var():.4g}")
    first = None
    for name, (kind, own) in methods.items():
        started = time.process_time()
        fit = kind(formula, train, coords, **options, **own).sample(
            300, chains=1, seed=1, progress=False
        )
        prediction = fit.predict(test)
        seconds, scores = time.process_time() - started, prediction.score(observed)
        squares = (prediction.table["mean"] - observed) ** 2
        first = squares if first is None else first
        print(
            f"  {name:17} MSPE {squares.mean():.4g} ± {squares.sem():.2g} (less the first: "
            f"{(squares - first).mean():+.2g} ± {(squares - first).sem():.2g}), "
            f"CRPS {scores['crps']:.4g}, coverage {scores['coverage']:.3f}, {seconds:.0f} s, "
            f"lowest ESS {fit.summary()['ess_bulk'].min():.0f}",
            flush=True,
        )


if __name__ == "__main__":
    if path := os.environ.get("SPMCMC_ANOMALIES"):
        compare("Precipitation", pd.read_csv(path), "z ~ 1", ("lon", "lat"), lonlat=True)
    else:
        print("SPMCMC_ANOMALIES is not set, so those data are left out.")
    if path := os.environ.get("SPMCMC_GEEVOR"):
        compare("Tin", pd.read_csv(path), "grade ~ 1", XY)
    else:
        print("SPMCMC_GEEVOR is not set, so those data are left out.")
    formula = "log(price) ~ log(sqft) + log(lotsize) + built + year"
    compare("House sales", sp.datasets.houses(), formula, XY)
