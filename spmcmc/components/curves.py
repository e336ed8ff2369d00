"""Tables of correlation against distance over range, for families that are slow to compute."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from spmcmc._kernels.core.correlation import TABLE_LAYOUT
from spmcmc.runtime.checks import Array

AT_RANGE = 0.05
SMOOTHNESS_LIMITS = 0.1, 10.0  # of a sampled ν
SPANS, NODES = 4, 15  # in log ν, which makes the tables right to about 1e-12


def _matern(nu: float, x: Array, is_quick: bool = False) -> Array:
    from scipy import special

    if nu <= 2 or is_quick:  # which is asked only within SMOOTHNESS_LIMITS
        return np.asarray(2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x))
    # K_ν overflows for large ν. ρ(x) is also the mean of exp(−x²/4G) for G ~ Gamma(ν), and the
    # trapezoidal rule in log G finds that to rounding error.
    step = min(0.15, 0.4 / math.sqrt(nu))
    offsets = step * np.arange(-150, 51)
    weights = np.exp(nu * (offsets - np.expm1(offsets)))
    terms = np.exp(-np.multiply.outer(x**2 / (4 * nu), np.exp(-offsets)))
    return np.asarray((terms * weights).sum(axis=-1) / weights.sum())


@functools.lru_cache(maxsize=64)
def matern_argument_at_range(nu: float) -> float:
    from scipy.optimize import brentq

    def excess(x: float) -> float:
        return float(_matern(nu, np.array(x))) - AT_RANGE

    return float(brentq(excess, 1e-3, 10 + 5 * math.sqrt(nu), xtol=1e-15, rtol=1e-15))


@functools.lru_cache(maxsize=64)
def matern_table(nu: float) -> Array:
    return _tabulate(lambda x: _matern(nu, x * matern_argument_at_range(nu)))


@functools.cache
def matern_series() -> Array:
    """The tables that `SmoothnessCurve` adds up to make that of any ν within SMOOTHNESS_LIMITS."""
    (low, high), nodes = SMOOTHNESS_LIMITS, chebyshev.chebpts1(NODES)
    shares = (np.arange(SPANS)[:, None] + (nodes + 1) / 2) / SPANS
    tables = np.zeros((SPANS, NODES, *matern_table(low).shape))  # the roughest reaches furthest
    for index, nu in np.ndenumerate(low * (high / low) ** shares):
        stretch = matern_argument_at_range(nu)
        table = _tabulate(lambda x, nu=nu, stretch=stretch: _matern(nu, x * stretch, True))  # type: ignore[misc]
        tables[index][: len(table)] = table
    weights = np.linalg.inv(chebyshev.chebvander(nodes, NODES - 1))
    return np.ascontiguousarray(np.einsum("jn,snpt->sjpt", weights, tables))


@functools.lru_cache(maxsize=64)
def powered_table(power: float) -> Array:
    return _tabulate(lambda x: AT_RANGE ** (x**power))


def _tabulate(correlation: Callable[[Array], Array]) -> Array:
    """Piecewise polynomials in distance / range, up to where correlation is below 1e-30.

    They are right to about 1e-14, at a small part of the cost of a Bessel function or a power.
    """
    lowest, per_octave, terms = TABLE_LAYOUT
    octaves = np.exp2(np.arange(lowest, -lowest), dtype=np.float64)
    octaves = octaves[correlation(octaves) > 1e-30]
    nodes = chebyshev.chebpts1(terms)
    within_octave = 1 + (np.arange(per_octave)[:, None] + (nodes + 1) / 2) / per_octave
    values = correlation(np.multiply.outer(octaves, within_octave).reshape(-1, terms))
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes, increasing=True), values.T).T)
