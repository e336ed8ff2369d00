"""Comparisons in Monte Carlo standard errors."""

import numpy as np
from arviz_stats.base import array_stats

# A correct sampler fails one such comparison in about 150,000.
LIMIT = 4.5


def mean_and_error(draws):
    """For draws by chain, draw and quantity."""
    sizes = array_stats.ess(np.moveaxis(draws, 2, 0), method="mean")
    return draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)) / np.sqrt(sizes)


def joint_distribution_scores(prior, data_given, sweep, features, seed, replicates=1500, rounds=2):
    """Geweke's (2004) test, as z-scores.

    A state from the prior, with data given it, keeps its joint distribution when sweeps alternate
    with fresh data. Many short runs, each compared with its own start, have exact standard errors.
    """
    rng = np.random.default_rng(seed)
    changes = []
    for _ in range(replicates):
        state = prior(rng)
        data = data_given(state, rng)
        before = features(state, data)
        for remaining in reversed(range(rounds)):
            state = sweep(state, data, rng)
            data = data_given(state, rng) if remaining else data
        changes.append(features(state, data) - before)
    changes = np.array(changes)
    changes = changes[:, changes.std(axis=0) > 0]
    return changes.mean(axis=0) / changes.std(axis=0) * np.sqrt(replicates)
