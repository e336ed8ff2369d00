"""A nearest-neighbour posterior against GPBoost's point estimate, on every core.

Set SPMCMC_HEATON as `sre_heaton` says.
"""

import os
import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import spmcmc as sp
from benchmarks.common import peak_gigabytes, timed

NEIGHBORS, COORDS = 15, ["lon", "lat"]


def ours(train: pd.DataFrame, test: pd.DataFrame, cov: Any) -> pd.Series:
    model, set_up = timed(sp.GP, "temp ~ lon + lat", train, COORDS, cov=cov, neighbors=NEIGHBORS)
    fit, sampling = timed(model.sample, 200, chains=2, seed=1, progress=False)
    prediction, predicting = timed(fit.predict, test, draws=200)
    print(fit, f"set-up {set_up:.0f} s, fit {sampling:.0f} s, prediction {predicting:.0f} s")
    print(f"peak so far {peak_gigabytes():.2f} GB")
    return prediction.score(test["temp"])[["rmse", "crps", "coverage"]]


def theirs(train: pd.DataFrame, test: pd.DataFrame) -> pd.Series:
    import gpboost

    sites, new = train[COORDS].to_numpy(), test[COORDS].to_numpy()
    design, new_design = (np.insert(s - sites.mean(axis=0), 0, 1, axis=1) for s in (sites, new))
    model, set_up = timed(
        gpboost.GPModel,
        gp_coords=sites,
        cov_function="exponential",
        gp_approx="vecchia",
        num_neighbors=NEIGHBORS,
        num_parallel_threads=os.cpu_count(),
    )
    fitting = timed(model.fit, y=train["temp"].to_numpy(), X=design)[1]
    normal, predicting = timed(
        model.predict, gp_coords_pred=new, X_pred=new_design, predict_var=True
    )
    print(f"GPBoost {gpboost.__version__}", model.get_cov_pars(), sep="\n")
    print(f"set-up {set_up:.0f} s, fit {fitting:.0f} s, prediction {predicting:.0f} s")
    error, sd = test["temp"].to_numpy() - normal["mu"], np.sqrt(normal["var"])
    z = error / sd
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    covered = np.abs(z) < stats.norm.ppf(0.975)
    scores = {"rmse": np.mean(error**2) ** 0.5, "crps": crps.mean(), "coverage": covered.mean()}
    return pd.Series(scores)


if __name__ == "__main__":
    if path := os.environ.get("SPMCMC_HEATON"):
        table, rows = pd.read_csv(path), {}
        parts = [table[table["split"] == part] for part in ("train", "test")]
        covs = {"anisotropic": sp.Exponential().anisotropic(), "isotropic": sp.Exponential()}
        methods = {name: partial(ours, cov=cov) for name, cov in covs.items()}
        for name, method in (methods | {"GPBoost": theirs}).items():
            started = time.process_time()
            rows[name], seconds = timed(method, *parts)
            rows[name]["seconds"], rows[name]["cpu"] = seconds, time.process_time() - started
            print(rows[name].round(3).to_frame(name).T, flush=True)
        for name in covs:
            print(f"{name}: {rows['GPBoost']['seconds'] / rows[name]['seconds']:.2f} times as fast")
    else:
        print("SPMCMC_HEATON is not set, so this is left out.")
