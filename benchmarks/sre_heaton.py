"""The default model on the land-surface temperatures of Heaton et al. (2019).

Set SPMCMC_HEATON to a CSV of those data (github.com/finnlindgren/heatoncomparison), with columns
lon, lat, temp, and split, which is "train" or "test".
"""

import os

import pandas as pd

import spmcmc as sp
from benchmarks.common import timed

if __name__ == "__main__":
    if path := os.environ.get("SPMCMC_HEATON"):
        table = pd.read_csv(path)
        train, test = (table[table["split"] == part] for part in ("train", "test"))
        model, set_up = timed(sp.SRE, "temp ~ lon + lat", train, ("lon", "lat"))
        fit, sampling = timed(model.sample, seed=1, progress=False)
        prediction, predicting = timed(fit.predict, test)
        summary = fit.summary()
        print(model, prediction.score(test["temp"]).round(3).to_string(), sep="\n")
        print(f"set-up {set_up:.0f} s, sampling {sampling:.0f} s, prediction {predicting:.0f} s")
        print(f"ESS from {summary['ess_bulk'].min():.0f}, R-hat up to {summary['r_hat'].max():.3f}")
    else:
        print("SPMCMC_HEATON is not set, so this is left out.")
