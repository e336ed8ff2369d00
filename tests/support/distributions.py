"""SciPy's versions of the priors for positive parameters."""

import math

from scipy import stats

import spmcmc as sp


def quantile(prior, u):
    match prior:
        case sp.priors.InverseGamma():
            return stats.invgamma.ppf(u, prior.shape, scale=prior.scale)
        case sp.priors.HalfStudentT():
            return (prior.scale * stats.t.ppf((1 + u) / 2, prior.df)) ** 2
        case sp.priors.LogNormal():
            return stats.lognorm.ppf(u, prior.sigma) * math.exp(prior.mu)
        case sp.priors.UniformSD():
            return (prior.upper * u) ** 2
        case sp.priors.Uniform():
            return prior.low + (prior.high - prior.low) * u
    return prior + 0 * u
