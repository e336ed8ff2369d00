"""How often 95% intervals for contrasts hold the truth, on simulated designs.

The true coefficients are independent, which the default prior on K does not expect.
"""

import itertools
import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp

DESIGNS = {"2 × 4": {"a": 2, "b": 4}, "2 × 2 × 3": {"a": 2, "c": 2, "b": 3}}
TRUE_K = {
    term: np.eye(20) / 4 ** len(term.split(":"))
    for term in ("a", "c", "b", "a:c", "a:b", "c:b", "a:c:b")
}
RUNS = [
    ("2 × 4", "default", sp.priors.BlockExponential(), 1000),
    ("2 × 2 × 3", "default", sp.priors.BlockExponential(), 1000),
    ("2 × 2 × 3", "scaled identity", sp.priors.ScaledIdentity(), 500),
    ("2 × 2 × 3", "true K", TRUE_K, 500),
]
DIFFERENCE = {0: 1, 1: -1}
CONTRASTS = {
    "main effect": {"a": DIFFERENCE},
    "at one level": {"a": DIFFERENCE, "b": 2},
    "interaction": {"a": DIFFERENCE, "b": DIFFERENCE},
}


def trial(levels: dict[str, int], prior: Any, draws: int, seed: int) -> list[float]:
    """The share of sites covered, for each contrast. A tenth of the pixels are missing."""
    rng, shape = np.random.default_rng(seed), tuple(levels.values())
    sites = pd.DataFrame(rng.uniform(size=(60, 2)), columns=["x", "y"])
    basis = sp.basis.Bisquare(2, coarsest=2)
    matrix = basis.evaluate(sites).toarray()
    truth = rng.normal(size=(*[1] * len(shape), len(sites)))
    for used in list(itertools.product([False, True], repeat=len(shape)))[1:]:
        effects = rng.normal(0, 0.5 ** sum(used), (*np.where(used, shape, 1), matrix.shape[1]))
        truth = truth + effects @ matrix.T
    table = pd.DataFrame(np.ndindex(shape), columns=list(levels)).merge(sites, how="cross")
    table["v"] = rng.uniform(0.3, 2, len(table))
    table["z"] = rng.normal(truth.ravel(), 0.5 * table["v"] ** 0.5)
    table["z"] = table["z"].mask(rng.uniform(size=len(table)) < 0.1)

    formula, priors = f"z ~ {'*'.join(levels)}", {"K": prior}
    model = sp.SpatialANOVA(formula, table, ["x", "y"], basis=basis, weights="v", priors=priors)
    with warnings.catch_warnings(action="ignore", category=sp.ConvergenceWarning):
        fit = model.sample(draws, warmup=draws // 6, chains=1, seed=seed, progress=False)
    by_b = (truth[0] - truth[1]).reshape(-1, shape[-1], len(sites)).mean(axis=0)
    values = by_b.mean(axis=0), by_b[2], by_b[0] - by_b[1]
    pairs = zip(CONTRASTS.values(), values, strict=True)
    return [fit.contrast(weights).score(value)["coverage"] for weights, value in pairs]


if __name__ == "__main__":
    for name, label, prior, draws in RUNS:
        shares = pd.DataFrame(
            [trial(DESIGNS[name], prior, draws, seed) for seed in range(100)],
            columns=list(CONTRASTS),
        )
        errors = shares.std() / math.sqrt(len(shares))
        print(f"{name}, {label}")
        print(*(f"  {key} {shares[key].mean():.3f} ± {errors[key]:.3f}" for key in shares))
