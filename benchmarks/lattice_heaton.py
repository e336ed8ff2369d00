"""MFAL on the land-surface temperatures of Heaton et al. (2019). See `sre_heaton` for the data."""

import os
import time

import pandas as pd

import spmcmc as sp

if __name__ == "__main__":
    if path := os.environ.get("SPMCMC_HEATON"):
        table = pd.read_csv(path)
        train, test = (table[table["split"] == part] for part in ("train", "test"))
        model = sp.AuxiliaryLattice("temp ~ lon + lat", train, ("lon", "lat"))
        started = time.process_time()
        fit = model.sample(100, chains=2, seed=1, progress=False)
        sampled = time.process_time()
        print(fit, fit.predict(test).score(test["temp"]).round(3).to_string(), sep="\n")
        print(
            f"CPU: {sampled - started:.0f} s, then {time.process_time() - sampled:.0f} s to predict"
        )
    else:
        print("SPMCMC_HEATON is not set, so this is left out.")
