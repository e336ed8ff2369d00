"""Coverage of 95% intervals under default priors, for each family on 100 simulated sites."""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

import spmcmc as sp
from benchmarks.common import RANGE, XY

SITES, TARGETS, DATA_SETS = 100, 20, 100
TRUTH = {
    "coef[Intercept]": 0.5,
    "coef[a]": 0.5,
    "variance[Intercept]": 1,
    "range[Intercept]": RANGE,
}
OWN = {
    "poisson": {"fine_variance": 0.1},
    "negative_binomial": {"fine_variance": 0.1, "shape": 3},
    "binomial": {"fine_variance": 0.1},
    "gamma": {"fine_variance": 0.1, "shape": 3},
    "tweedie": {"fine_variance": 0.1, "power": 1.5},
    "student_t": {"noise_variance": 0.2, "df": 4},
    "censored": {"noise_variance": 0.2},
}


def observed(family: str, hidden: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    mean, n = np.exp(hidden), len(hidden)
    return {
        "poisson": lambda: rng.poisson(mean),
        "negative_binomial": lambda: rng.poisson(rng.gamma(3, mean / 3)),
        "binomial": lambda: rng.binomial(10, expit(hidden)),
        "gamma": lambda: rng.gamma(3, mean / 3),
        "tweedie": lambda: rng.gamma(rng.poisson(mean**0.5), mean**0.5),
        "student_t": lambda: hidden + 0.2**0.5 * rng.standard_t(4, n),
        "censored": lambda: np.maximum(rng.normal(hidden, 0.2**0.5), -0.25),
    }[family]()


def hits(family: str, rng: np.random.Generator) -> dict[str, float]:
    n, truth = SITES + TARGETS, pd.Series(TRUTH | OWN[family])
    table = pd.DataFrame(rng.uniform(size=(n, 2)), columns=list(XY))
    covariance = sp.Exponential(RANGE).matrix(table) + truth.get("fine_variance", 0) * np.eye(n)
    table["a"], table["n"] = rng.normal(size=n), 10
    hidden = 0.5 + 0.5 * table["a"].to_numpy() + np.linalg.cholesky(covariance) @ rng.normal(size=n)
    table["z"] = observed(family, hidden, rng)
    table["below"] = table["z"] == -0.25
    keywords = {"censored": "below"} if family == "censored" else {"family": family}
    keywords |= {"trials": "n"} if family == "binomial" else {}
    model = sp.GP("z ~ a", table[:SITES], XY, **keywords)
    fit = model.sample(400, warmup=300, chains=1, seed=rng, progress=False)
    summary = fit.summary().loc[truth.index]
    scores = fit.predict(table[SITES:], kind="latent", draws=50).score(hidden[SITES:])
    return {**truth.between(summary["lower"], summary["upper"]), "new sites": scores["coverage"]}


if __name__ == "__main__":
    for family in sys.argv[1:] or OWN:
        streams = np.random.default_rng(list(OWN).index(family)).spawn(DATA_SETS)
        shares = pd.DataFrame([hits(family, rng) for rng in streams]).mean()
        print(family, shares.round(2).to_dict(), flush=True)
