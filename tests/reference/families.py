"""Each family's log density from SciPy, and a site's fine-scale term integrated on a fine grid."""

import numpy as np
from scipy import special, stats

GRID = np.linspace(-9, 9, 6001)  # in prior sds


def distribution(family, link, hidden, size, shape):
    if family == "binomial":
        return stats.binom(size, special.expit(hidden) if link == "logit" else special.ndtr(hidden))
    if family == "gamma":
        return stats.gamma(size * shape, scale=np.exp(hidden) / (size * shape))
    mean = size * np.exp(hidden)
    if family == "poisson":
        return stats.poisson(mean)
    return stats.nbinom(shape, shape / (shape + mean))


def log_density(family, link, z, hidden, size, shape):
    given = distribution(family, link, hidden, size, shape)
    return given.logpdf(z) if family == "gamma" else given.logpmf(z)


def fine_posterior(family, link, z, y, size, shape, variance):
    """For the rows of one site: ξ on the grid, its probabilities, and the site's log likelihood."""
    fine = np.sqrt(variance) * GRID
    columns = (np.asarray(one, float)[:, None] for one in (z, y, size))
    z, y, size = columns
    logs = log_density(family, link, z, y + fine, size, shape).sum(axis=0)
    logs += stats.norm.logpdf(GRID) + np.log(GRID[1] - GRID[0])
    total = special.logsumexp(logs)
    return fine, np.exp(logs - total), total


def tweedie_log_density(z, mean, dispersion, power):
    """A Poisson number of gamma amounts, summed by brute force."""
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    each, counts = (2 - power) / (power - 1), np.arange(1, 3000)[:, None]
    amounts = stats.gamma.logpdf(np.where(z > 0, z, 1), counts * each, scale=mean / (rate * each))
    total = special.logsumexp(stats.poisson.logpmf(counts, rate) + amounts, axis=0)
    return np.where(z > 0, total, -rate)
