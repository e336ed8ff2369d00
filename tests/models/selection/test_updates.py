import numpy as np
from scipy.stats import multivariate_normal

import spmcmc as sp
from reference.correlation import exponential
from support.data import XY, design_of, sites_of, survey

TABLE = survey(60)


def test_births_deaths_and_exchanges_keep_track_of_the_dense_likelihood():
    """Park's (3.2) and (3.3), with the coefficients integrated out."""
    priors = {"coef": sp.priors.Normal(0, 1)}
    model = sp.SiteSelection("z ~ a", TABLE, XY, targets=survey(4, seed=1), rate=2, priors=priors)
    (chain,) = model._chains([np.random.default_rng(0)], {})
    chain.start(np.array([0, 0, 0.5, 1, 0.25, 0]), 0, lambda: None)
    own, data = model._predictor.problem.batches[0].responses, np.c_[design_of(TABLE), TABLE["z"]]
    gaps, sizes = [], set()
    for _ in range(30):
        *_, distance, variance, noise, size = chain.advance(1)[0]
        chosen = chain.get_state()["latest"][0, 6 : 6 + int(size)].astype(int)
        full = variance * exponential(sites_of(TABLE), distance) + noise * np.eye(len(TABLE))
        cross = full[np.ix_(chosen, own)]
        weights = np.linalg.solve(full[np.ix_(chosen, chosen)], cross).T
        left = data[own] - weights @ data[chosen]
        covariance = full[np.ix_(own, own)] - weights @ cross + left[:, :2] @ left[:, :2].T
        dense = multivariate_normal(cov=covariance).logpdf(left[:, 2])
        gaps.append(chain._kernels[0].likelihood - dense)
        sizes.add(size)
    assert len(sizes) > 3
    assert np.ptp(gaps) < 1e-9
