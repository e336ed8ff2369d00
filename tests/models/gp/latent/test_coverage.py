import numpy as np
import pandas as pd
import pytest

import spmcmc as sp
from reference.correlation import exponential
from support.data import XY, short_fit

TRUTH = pd.Series([0.5, 0.5, 1, 0.4, 0.1])  # the coefficients, variance, range and fine variance


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", [None, 10])
def test_default_intervals_cover_on_simulated_counts(neighbors):
    hits = []
    for rng in np.random.default_rng(1).spawn(60):
        table = pd.DataFrame(rng.uniform(size=(80, 2)), columns=list(XY))
        root = np.linalg.cholesky(exponential(table.to_numpy(), 0.4) + 0.1 * np.eye(80))
        table["a"] = rng.normal(size=80)
        table["z"] = rng.poisson(np.exp(0.5 + 0.5 * table["a"] + root @ rng.normal(size=80)))
        model = sp.GP("z ~ a", table, XY, family="poisson", neighbors=neighbors)
        summary = short_fit(model, 300, warmup=200, chains=1, seed=rng).summary(level=0.8)
        hits.append(TRUTH.between(*summary[["lower", "upper"]].to_numpy().T))
    shares = np.mean(hits, axis=0)  # each has a standard error of 0.05
    assert shares.min() > 0.65
    assert 0.72 < shares.mean() < 0.92
