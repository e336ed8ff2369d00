"""A parameter's prior as a distribution function, to set beside its posterior."""

import math

import numpy as np

from spmcmc.components import priors
from spmcmc.components.parameters import Parameter
from spmcmc.runtime.checks import Array


def prior_cdf(parameter: Parameter, values: Array) -> Array | None:
    """None for a prior that is flat, or that depends on other parameters."""
    if parameter.circular:  # its draws may have been unwrapped to any half turn
        return (values - np.median(values)) / math.pi + 0.5
    low, high = parameter.bounds
    with np.errstate(all="ignore"):
        found = _whole(parameter, np.append(values.clip(low, high), [low, high]))
    return None if found is None else (found[:-2] - found[-2]) / (found[-1] - found[-2])


def _whole(parameter: Parameter, x: Array) -> Array | None:
    from scipy import special

    match parameter.prior:
        case priors.Normal(mean=mean, sd=sd):
            return np.asarray(special.ndtr((x - mean) / sd))
        case priors.LogNormal(mu=mu, sigma=sigma):
            return np.asarray(special.ndtr((np.log(x) - mu) / sigma))
        case priors.InverseGamma(shape=shape, scale=scale):
            return np.asarray(special.gammaincc(shape, scale / x))
        case priors.HalfStudentT(df=df, scale=float(scale)):
            return np.asarray(2 * special.stdtr(df, (np.sqrt(x) / scale).clip(0, 1e100)) - 1)
        case priors.UniformSD():
            return np.sqrt(x)
        case priors.Uniform():
            return x
        case priors.Anisotropy(scale=scale, df=df) if parameter.limits[0] == 1:
            return np.asarray(1 - (1 + (np.log(x) / scale) ** 2 / df) ** (-df / 2))
        case priors.Anisotropy(scale=scale, df=df):
            return np.asarray(special.stdtr(df, (np.log(x) / scale).clip(-1e100, 1e100)))
    return None
