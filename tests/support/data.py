import warnings

import numpy as np
import pandas as pd

import spmcmc as sp
from reference.correlation import exponential

XY = ("x", "y")
TERMS = ["Intercept", "a"]
GIBBS_SCHEMES = ["cp", "ncp", "asis", "pcp"]
SCHEMES = ["collapsed", *GIBBS_SCHEMES]


def survey(n=40, seed=0, slope_sd=0.0):
    """z = 1 + 2a + a process of range 0.5 and variance 1 + noise of variance 0.25."""
    rng = np.random.default_rng(seed)
    sites, a = rng.uniform(size=(n, 2)), rng.normal(size=n)
    level, slope = (np.linalg.cholesky(exponential(sites, 0.5)) @ rng.normal(size=(n, 2))).T
    z = 1 + level + (2 + slope_sd * slope) * a + 0.5 * rng.normal(size=n)
    return pd.DataFrame({"x": sites[:, 0], "y": sites[:, 1], "a": a, "z": z})


def sites_of(table):
    return table[list(XY)].to_numpy()


def design_of(table, p=2):
    return np.column_stack([np.ones(len(table)), table["a"]])[:, :p]


def short_fit(model, draws=40, **options):
    """Too short to converge, and not meant to."""
    options = {"chains": 2, "warmup": 30, "seed": 1, "progress": False, **options}
    with warnings.catch_warnings(action="ignore", category=sp.ConvergenceWarning):
        return model.sample(draws, **options)


def extended(fit, draws):
    with warnings.catch_warnings(action="ignore", category=sp.ConvergenceWarning):
        return fit.extend(draws, progress=False)
