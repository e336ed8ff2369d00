"""Park (2012, chapter III) for an exponential correlation, on every subset in turn."""

import itertools
import math

import numpy as np
from scipy.spatial.distance import cdist


def posterior(sites, design, y, responses, rate, thetas, coef_mean, coef_variances):
    """The last site is the target, and has no y. `thetas` are equally likely: range, σ², τ².

    Return which sites each subset has; and by subset and θ, the posterior probability and the mean
    of the coefficients and of the target.
    """
    ranges, variances, noises = np.transpose(thetas)[:, :, None, None]
    full = variances * 0.05 ** (cdist(sites, sites) / ranges) + noises * np.eye(len(sites))
    others, errors = np.setdiff1d(range(len(y)), responses), y - design[:-1] @ coef_mean

    def block(rows, columns):
        return full[:, rows][:, :, columns]

    def weights(rows, given):
        return np.linalg.solve(block(given, given), block(given, rows)).mT

    members = np.array(list(itertools.product([False, True], repeat=len(others))))
    logs, means = [], []
    for chosen in (others[member] for member in members):
        w = weights(responses, chosen)  # his (3.2) and (3.3)
        a, b = design[responses] - w @ design[chosen], errors[responses] - w @ errors[chosen]
        pulled = a * coef_variances[:, None]
        covariance = block(responses, responses) - w @ block(chosen, responses) + pulled @ a.mT
        solved = np.linalg.solve(covariance, b[..., None])[..., 0]
        prior = len(chosen) * math.log(rate) - math.lgamma(len(chosen) + 1)
        logs.append(prior - (np.linalg.slogdet(covariance)[1] + np.vecdot(b, solved)) / 2)
        shift, used = np.einsum("tij,ti->tj", pulled, solved), np.append(responses, chosen)
        kriged = np.vecdot(weights([-1], used)[:, 0], errors[used] - shift @ design[used].T)
        coefs = coef_mean + shift
        means.append(np.column_stack([coefs, coefs @ design[-1] + kriged]))
    probabilities = np.exp(logs - np.max(logs))
    return members, probabilities / probabilities.sum(), np.array(means)
