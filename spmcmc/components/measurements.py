"""Families for measurements with outliers, limits or exact zeros. Each has a kernel of its own."""

from typing import Any

import numpy as np
from scipy import special

from spmcmc._kernels.families.noise import NoiseLikelihood
from spmcmc._kernels.families.tweedie import TweedieLikelihood
from spmcmc.components.families import Family, Faults, averaged, own_sites
from spmcmc.runtime.checks import Array

MULTIPLES = np.linspace(0, 1, 64)[:, None]  # the grid on which a t variate's precision is summed


def normal_log_density(z: Array, mean: Array, variance: Array, sides: Array | float) -> Array:
    errors = (mean - z) / np.sqrt(variance)
    exact = -(np.log(2 * np.pi * variance) + errors**2) / 2
    if not np.any(sides):
        return np.asarray(exact)
    return np.where(sides == 0, exact, special.log_ndtr(sides * errors))


class Noise(Family):
    """Y plus normal noise, whose variance is the shape times the row's weight.

    The data's `sides` are −1 where the true value is below the response, and 1 where it is above.
    """

    name, sized_by, links, is_discrete = "gaussian", "weights", ("identity",), False
    sides: Array | float = 0.0

    def faults(self, z: Array, size: Array) -> Faults:
        yield from ()

    def linked(self, z: Array, size: Array) -> Array:
        return z

    def mean(self, hidden: Array, size: Array) -> Array:
        return hidden

    def variance(self, mean: Array, size: Array, shape: Array) -> Array:
        return np.broadcast_to(size * shape, mean.shape)

    def dispersion(self, shape: float) -> float:
        return shape

    def most_dispersed(self, size: Array) -> Array:
        return size

    def link_unit(self, scatter: float) -> float:
        return scatter

    def draw(self, rng: np.random.Generator, mean: Array, size: Any, shape: Array) -> Any:
        return rng.normal(mean, np.sqrt(size * shape))

    def scatter(self, means: Array, sizes: Array, shape: Array) -> None:
        """By evenly spaced quantiles, which leave far less error than random ones."""
        levels = (np.arange(means[0].size) + 0.5) / means[0].size
        levels = np.random.default_rng(1).permutation(levels).reshape(means.shape[1:])
        means += np.sqrt(sizes) * self._quantiles(levels, shape)

    def _quantiles(self, levels: Array, shape: Array) -> Array:
        return np.asarray(np.sqrt(shape) * special.ndtri(levels))

    def kernel(self, z: Array, size: Array, spreads: Array) -> NoiseLikelihood:
        return NoiseLikelihood(z, size, self.sides + np.zeros(len(z)), self.second is not None)

    def log_density(self, z: Array, size: Array, shape: Any, mean: Array, variance: Array) -> Array:
        """Or the log probability, of a row that is only a limit."""
        return normal_log_density(z, mean, variance + size * shape, self.sides)


class StudentT(Noise):
    """The shape is the square of the t distribution's scale."""

    name, second = "student_t", "df"
    for_scatter = "A t distribution has no mean after a logarithm is undone, so use the limits."

    def variance(self, mean: Array, size: Array, shape: Array) -> Array:
        return super().variance(mean, size, shape[0] * shape[1] / (shape[1] - 2))

    def draw(self, rng: np.random.Generator, mean: Array, size: Any, shape: Array) -> Any:
        return mean + np.sqrt(size * shape[0]) * rng.standard_t(shape[1], mean.shape)

    def _quantiles(self, levels: Array, shape: Array) -> Array:
        return np.asarray(np.sqrt(shape[0]) * special.stdtrit(shape[1], levels))

    def log_density(self, z: Array, size: Array, shape: Any, mean: Array, variance: Array) -> Array:
        (noise, df), half = shape, shape[1] / 2
        lowest = np.minimum(np.log((df + 1) / (df + (z - mean) ** 2 / (size * noise))), 0)
        low, high = lowest - 14 / half**0.5, 5.5 / half**0.5
        logs = low + (high - low) * MULTIPLES
        weights = half * (np.log(half) + logs - np.exp(logs)) - special.gammaln(half)
        given = super().log_density(z, size, noise * np.exp(-logs), mean, variance)
        return np.asarray(special.logsumexp(weights + given, axis=0) + np.log(logs[1] - logs[0]))


class Tweedie(Family):
    """A Poisson number of gamma amounts, which may be none.

    The variance is unit² (mean / unit)^power / (ν · size). `unit` is the positive data's geometric
    mean, so that ν has no units.
    """

    name, sized_by, has_shape, is_discrete, second = "tweedie", "weights", True, False, "power"
    unit = 1.0

    def faults(self, z: Array, size: Array) -> Faults:
        yield z < 0, "is negative"
        yield (z != 0) & ((z < 1e-50) | (z > 1e50)), "is beyond 1e±50"

    def linked(self, z: Array, size: Array) -> Array:
        return np.log(np.where(z > 0, z, np.median(z[z > 0]) / 10))

    def mean(self, hidden: Array, size: Array) -> Array:
        return super().mean(hidden, np.ones(()))

    def variance(self, mean: Array, size: Array, shape: Array) -> Array:
        return np.asarray(self.unit**2 * (mean / self.unit) ** shape[1] / (size * shape[0]))

    def draw(self, rng: np.random.Generator, mean: Array, size: Any, shape: Array) -> Any:
        power = shape[1]
        rate = np.clip(
            size * shape[0] * (mean / self.unit) ** (2 - power) / (2 - power), 1e-300, 1e18
        )
        each = (2 - power) / (power - 1)
        return rng.gamma(each * rng.poisson(rate)) / (each * rate) * mean

    def kernel(self, z: Array, size: Array, spreads: Array) -> TweedieLikelihood:
        return TweedieLikelihood(z, size, self.unit, own_sites(len(z)), spreads)

    def log_density(self, z: Array, size: Array, shape: Any, mean: Array, variance: Array) -> Array:
        kernel = self.kernel(z, size, np.where(variance > 0, variance, 1))
        kernel.second = shape[1]
        return averaged(kernel, shape[0], mean, variance) + kernel.log_constants(shape[0])
