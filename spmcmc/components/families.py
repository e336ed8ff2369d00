"""Distributions for the data given the hidden process Y (Sengupta and Cressie 2013).

A family is one class here. It needs no compiled code, so long as its log likelihood can be written
a u − b · curve(u) with u linear in Y. One with a `second` parameter takes it stacked after ν.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from spmcmc._kernels.families.likelihood import Curve, Likelihood
from spmcmc._kernels.families.quadrature import Quadrature
from spmcmc.runtime.checks import Array, Indices, Mask, one_of

LARGEST_COUNT = 1e12  # beyond this, rounding in the log likelihood would show
_FURTHEST = 150.0  # on the log scale, so that a variance stays finite
Faults = Iterator[tuple[Mask, str]]


@dataclass(frozen=True)
class Terms:
    """u = sign · Y + c + shape_power · log ν. `a` and `b` each pair a constant with ν's factor."""

    curve: Curve
    a: tuple[Any, Any]
    b: tuple[Any, Any]
    c: Any = 0.0
    sign: float = 1.0
    shape_power: float = 0.0


class Family:
    """z is the response, ν the shape, and `size` the `column` that the keyword `sized_by` names."""

    name: str
    sized_by: str
    links: tuple[str, ...] = ("log",)
    has_shape = False
    is_discrete = True
    second: str | None = None
    for_scatter = "Check for outliers, or for a missing covariate."  # if the data have too much

    def __init__(self, link: str | None = None, column: str | None = None):
        self.column = column
        self.link = one_of(self.links[0] if link is None else link, self.links, f"{self.name} link")

    def faults(self, z: Array, size: Array) -> Faults:
        """Impossible responses, and what is wrong with them."""
        yield z < 0, "is negative"
        yield z != np.round(z), "is not a whole number"
        yield z > LARGEST_COUNT, f"is above {LARGEST_COUNT:g}"

    def remedy(self, z: Array) -> str:
        """What to do about these impossible responses."""
        return "Correct the values, or leave them empty."

    def linked(self, z: Array, size: Array) -> Array:
        """The data on the scale of Y, nudged to keep them finite: the paper's g(Z + c)."""
        return np.log((z + 0.5) / size)

    def mean(self, hidden: Array, size: Array) -> Array:
        return np.asarray(size * np.exp(np.minimum(hidden, _FURTHEST)))

    def variance(self, mean: Array, size: Array, shape: Array) -> Array:
        raise NotImplementedError

    def dispersion(self, shape: float) -> float:
        """What a row's variance grows with."""
        return 1 / shape

    def most_dispersed(self, size: Array) -> Array | float:
        """The most that a row's variance on the scale of Y can be, for each unit of dispersion."""
        return 1.0 if self.is_discrete else np.inf

    def link_unit(self, scatter: float) -> float:
        """A moderate change in Y, for linked data with this scatter."""
        return 1.0

    def draw(self, rng: np.random.Generator, mean: Array, size: Any, shape: Array) -> Any:
        raise NotImplementedError

    def terms(self, z: Array, size: Array) -> Terms:
        raise NotImplementedError

    def log_constant(self, z: Array, size: Array, shape: float) -> Array:
        """What the log density has besides its `terms`."""
        raise NotImplementedError

    def scatter(self, means: Array, sizes: Array, shape: Array) -> None:
        """Replace means, by target, repeat and draw, by responses. No target affects another."""
        rng = np.random.default_rng(0)
        start = rng.bit_generator.state
        for row, size in zip(means, sizes.ravel(), strict=True):
            rng.bit_generator.state = start
            row[:] = self.draw(rng, row, size, shape)

    def kernel(self, z: Array, size: Array, spreads: Array) -> Likelihood:
        """With each row a site of its own."""
        terms, groups = self.tabulated(z, size)
        form, starts = self.terms(z, size), own_sites(len(z))
        return Likelihood(form.curve, form.sign, form.shape_power, terms, groups, starts, spreads)

    def tabulated(self, z: Array, size: Array) -> tuple[Array, Array]:
        """The terms and groups of a `Likelihood`."""
        form, groups = self.terms(z, size), np.empty((0, 5))
        terms = np.array([np.broadcast_to(t, len(z)) for t in (*form.a, *form.b, form.c)], float)
        if self.has_shape:
            groups = np.column_stack(np.unique(terms[:4].T, axis=0, return_counts=True))
        return terms, np.ascontiguousarray(groups)

    def log_density(self, z: Array, size: Array, shape: Any, mean: Array, variance: Array) -> Array:
        """Of each response, if its Y is normal with this mean and variance, which may be zero."""
        kernel = self.kernel(z, size, np.where(variance > 0, variance, 1))
        return averaged(kernel, shape, mean, variance) + self.log_constant(z, size, shape)


def own_sites(rows: int) -> Indices:
    return np.arange(rows + 1, dtype=np.intp)


def averaged(kernel: Likelihood, shape: float, mean: Array, variance: Array) -> Array:
    """The log of each row's average likelihood. The kernel's spreads are the variances."""
    plain = kernel.at(mean, shape)[0]
    if not variance.any():
        return np.asarray(plain)
    return np.where(variance > 0, Quadrature(kernel).integrate(mean, 1, shape)[0], plain)


class Poisson(Family):
    name, sized_by = "poisson", "exposure"
    for_scatter = 'Try family="negative_binomial", which allows for many zeros and much scatter.'

    def variance(self, mean: Array, size: Array, shape: Array) -> Array:
        return mean

    def draw(self, rng: np.random.Generator, mean: Array, size: Any, shape: Array) -> Any:
        return rng.poisson(np.minimum(mean, 1e18))

    def terms(self, z: Array, size: Array) -> Terms:
        return Terms(Curve.EXPONENTIAL, (z, 0), (1, 0), np.log(size))

    def log_constant(self, z: Array, size: Array, shape: float) -> Array:
        return np.asarray(-special.gammaln(z + 1))


class NegativeBinomial(Family):
    name, sized_by, has_shape = "negative_binomial", "exposure", True
    for_scatter = 'If most counts are zero, try sp.GP with family="tweedie".'

    def variance(self, mean: Array, size: Array, shape: Array) -> Array:
        return mean + mean**2 / shape

    def draw(self, rng: np.random.Generator, mean: Array, size: Any, shape: Array) -> Any:
        return rng.poisson(np.minimum(rng.gamma(shape, mean / shape), 1e18))

    def terms(self, z: Array, size: Array) -> Terms:
        return Terms(Curve.SOFTPLUS, (z, 0), (z, 1), np.log(size), shape_power=-1)

    def log_constant(self, z: Array, size: Array, shape: float) -> Array:
        return np.asarray(-special.betaln(z + 1, shape) - np.log(z + shape))


class Binomial(Family):
    name, sized_by, links = "binomial", "trials", ("logit", "probit")

    def faults(self, z: Array, size: Array) -> Faults:
        yield (z > 0) & (z < 1), "is a proportion, where a count of successes should be,"
        yield from super().faults(z, size)
        yield z > size, "exceeds the number of trials (1, unless trials= names a column)"

    def linked(self, z: Array, size: Array) -> Array:
        link = special.logit if self.link == "logit" else special.ndtri
        return np.asarray(link((z + 0.5) / (size + 1)))

    def mean(self, hidden: Array, size: Array) -> Array:
        return np.asarray(size * (special.expit if self.link == "logit" else special.ndtr)(hidden))

    def variance(self, mean: Array, size: Array, shape: Array) -> Array:
        return mean * (1 - mean / size)

    def draw(self, rng: np.random.Generator, mean: Array, size: Any, shape: Array) -> Any:
        return rng.binomial(np.asarray(size, np.int64), mean / size)

    def terms(self, z: Array, size: Array) -> Terms:
        return Terms(Curve.SOFTPLUS if self.link == "logit" else Curve.PROBIT, (z, 0), (size, 0))

    def log_constant(self, z: Array, size: Array, shape: float) -> Array:
        return np.asarray(-special.betaln(z + 1, size - z + 1) - np.log(size + 1))


class Gamma(Family):
    """The paper's (54): the average of m values, each of shape ν."""

    name, sized_by, has_shape, is_discrete = "gamma", "weights", True, False

    def faults(self, z: Array, size: Array) -> Faults:
        yield z <= 0, "is not positive"
        yield (z < 1e-50) | (z > 1e50), "is beyond 1e±50"

    def remedy(self, z: Array) -> str:
        if not (z == 0).any():
            return super().remedy(z)
        return (
            "True zeros are data, and the mean would be too high without them. Use sp.GP with "
            'family="tweedie". Or use a two-part model: fit I(z > 0), for a response z, to every '
            'row with family="binomial", fit the positive amounts with family="gamma", and '
            "multiply the two predicted means."
        )

    def linked(self, z: Array, size: Array) -> Array:
        return np.log(z)

    def mean(self, hidden: Array, size: Array) -> Array:
        return super().mean(hidden, np.ones(()))

    def variance(self, mean: Array, size: Array, shape: Array) -> Array:
        return mean**2 / (size * shape)

    def draw(self, rng: np.random.Generator, mean: Array, size: Any, shape: Array) -> Any:
        return rng.gamma(size * shape, mean / (size * shape))

    def terms(self, z: Array, size: Array) -> Terms:
        return Terms(Curve.EXPONENTIAL, (0, size), (0, size), np.log(z), sign=-1)

    def log_constant(self, z: Array, size: Array, shape: float) -> Array:
        total = size * shape
        return np.asarray(total * np.log(total) - special.gammaln(total) - np.log(z))
