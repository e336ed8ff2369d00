"""How often `fit.check()` finds each fault, and how often it finds one in a true model.

Usage: python -m benchmarks.checks [REPLICATES [CASE ...]]. Each fit is one chain of 300 draws.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp
from benchmarks.common import XY

SITES, REPLICATES = 150, 60
POISSON = {"family": "poisson"}
# The words of the finding that each fault should draw
FAULTS = {
    "outliers": "outlier",
    "skew": "log(z)",
    "counts as Gaussian": 'family="poisson"',
    "too many zeros": "too many zeros",
    "too much scatter": 'family="negative_binomial"',
    "noise fixed too low": "too much scatter",
    "coarse basis": "Correlation is left",
    "anisotropy": ".anisotropic()",
}
TRUE = ("Gaussian", "smooth", "small", "positive", "Poisson", "binomial", "Student-t", "neighbours")


def model_of(case: str, rng: np.random.Generator) -> Any:
    n = {"small": 40, "coarse basis": 600, "neighbours": 500}.get(case, SITES)
    table = pd.DataFrame(rng.uniform(size=(n, 3)), columns=[*XY, "a"])
    cov = {"smooth": sp.Matern(2.5, 0.4), "coarse basis": sp.Exponential(0.25)}.get(
        case, sp.Exponential(0.4)
    )
    if case == "anisotropy":
        cov = sp.Exponential(1.0).anisotropic(5, rng.uniform(0, np.pi))
    root = np.linalg.cholesky(cov.matrix(table[list(XY)]) + 1e-9 * np.eye(n))
    mean, noise = table["a"] + root @ rng.normal(size=n), 0.3 * rng.normal(size=n)
    z, keywords = mean + noise, dict[str, Any]()
    match case:
        case "smooth":
            keywords = {"cov": sp.Matern(2.5)}
        case "positive":
            z += 4
        case "neighbours":
            keywords = {"neighbors": 15}
        case "Poisson" | "counts as Gaussian":
            z, keywords = rng.poisson(np.exp(z)), POISSON if case == "Poisson" else {}
        case "binomial":
            table["n"], keywords = 20, {"family": "binomial", "trials": "n"}
            z = rng.binomial(20, 1 / (1 + np.exp(-z)))
        case "Student-t":
            z, keywords = mean + 0.3 * rng.standard_t(3, n), {"family": "student_t"}
        case "outliers":  # three, of 6 times the data's sd
            z[:3] += 6 * z.std() * rng.choice([-1, 1], 3)
        case "skew":
            z = np.exp(z)
        case "too many zeros":
            z, keywords = rng.poisson(np.exp(1.5 + z / 2)) * (rng.random(n) > 0.35), POISSON
        case "too much scatter":  # three counts at each of 50 sites
            table[list(XY)], mean = (
                np.asarray(v)[np.arange(n) // 3] for v in (table[list(XY)], mean)
            )
            z, keywords = rng.poisson(rng.gamma(1.5, np.exp(2 + mean / 2) / 1.5)), POISSON
        case "noise fixed too low":
            z, keywords = (
                mean + 3 * noise,
                {"priors": {"noise_variance": 0.1, "variance": 1, "range": 0.4}},
            )
        case "coarse basis":
            return sp.SRE("z ~ a", table.assign(z=z), XY, basis=sp.basis.Bisquare(1))
    return sp.GP("z ~ a", table.assign(z=z), XY, **keywords)


def trial(rng: np.random.Generator, case: str) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore", category=sp.ConvergenceWarning):
        fit = model_of(case, rng).sample(300, chains=1, seed=rng, progress=False)
    findings = fit.check().findings
    return {"any": len(findings) > 0, "right": FAULTS.get(case, "\0") in " ".join(findings)}


if __name__ == "__main__":
    count, cases = int((sys.argv[1:] or [REPLICATES])[0]), sys.argv[2:] or [*TRUE, *FAULTS]
    results = sp.run_study(trial, {"case": cases}, replicates=count, seed=1, progress=False)
    assert results["error"].fillna("").eq("").all(), results["error"].unique()
    print(results.groupby("case", sort=False)[["any", "right"]].mean().round(2))
