import numpy as np
from scipy import optimize, special
from scipy.spatial.distance import cdist


def matern(d, nu, decay):
    """Bass and Sahu's (2), whose argument is √(2ν) φ d."""
    x = np.sqrt(2 * nu) * decay * np.where(d > 0, d, 1.0)
    return np.where(d > 0, 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x), 1.0)


def matern_decay(nu, effective_range):
    """The solution of their (20)."""
    unit = optimize.brentq(lambda phi: matern(np.array(1.0), nu, phi) - 0.05, 0.01, 20, xtol=1e-15)
    return unit / effective_range


def spherical(d, reach):
    return np.where(d < reach, 1 - 1.5 * d / reach + 0.5 * (d / reach) ** 3, 0.0)


def exponential(sites, effective_range, other=None):
    return np.exp(np.log(0.05) * cdist(sites, sites if other is None else other) / effective_range)


def anisotropic_distances(sites, alpha, psi):
    """Their (21) and (22)."""
    rotation = np.array([[np.cos(psi), np.sin(psi)], [-np.sin(psi), np.cos(psi)]])
    moved = sites @ (np.diag([alpha, 1]) @ rotation).T
    return cdist(moved, moved)
