"""Coverage and error of nearest neighbours where they do worst: on dense and noisy data."""

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve

import spmcmc as sp
from benchmarks.common import RANGE, XY

ROWS, TARGETS, REPLICATES = 4000, 200, 100
TRUTH = pd.Series([0, 1, RANGE, 1], ["coef", "variance", "range", "noise_variance"])


def measure(neighbors: int) -> pd.Series:
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(size=(ROWS + TARGETS, 2)), columns=XY)
    correlation = sp.Exponential(RANGE).matrix(table.to_numpy())
    root = np.linalg.cholesky(correlation)
    factor = cho_factor(correlation[:ROWS, :ROWS] + np.eye(ROWS))
    kriging = cho_solve(factor, correlation[:ROWS, ROWS:]).T
    rows = []
    for seed in range(REPLICATES):
        field = root @ rng.normal(size=len(table))
        table["z"] = field + rng.normal(size=len(table))
        model = sp.GP("z ~ 1", table[:ROWS], XY, neighbors=neighbors)
        fit = model.sample(300, warmup=150, chains=1, seed=seed, progress=False)
        summary = fit.summary().set_axis(TRUTH.index)
        scores = fit.predict(table[ROWS:], kind="mean", draws=20).score(field[ROWS:])
        exact = np.mean((kriging @ table["z"][:ROWS] - field[ROWS:]) ** 2)
        covered = TRUTH.between(summary["lower"], summary["upper"])
        errors = {"mspe": scores["rmse"] ** 2, "exact_mspe": exact}
        rows.append({**covered, "field": scores["coverage"], **errors})
    return pd.DataFrame(rows).mean()


if __name__ == "__main__":
    print("Coverage of 95% intervals, and the field's error beside exact kriging at the truth")
    print(pd.DataFrame({neighbors: measure(neighbors) for neighbors in (15, 30)}).round(3))
