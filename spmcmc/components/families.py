"""Distributions for the data given the hidden process Y (Sengupta and Cressie 2013).

A family is one class here. It needs no compiled code, so long as its log likelihood can be written
a u − b · curve(u) with u linear in Y.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from spmcmc._kernels.families.likelihood import Curve
from spmcmc.runtime.checks import Array, Mask, one_of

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

    def draw(self, rng: np.random.Generator, mean: Array, size: Any, shape: Array) -> Any:
        raise NotImplementedError

    def terms(self, z: Array, size: Array) -> Terms:
        raise NotImplementedError

    def log_constant(self, z: Array, size: Array, shape: float) -> Array:
        """What the log density has besides its `terms`."""
        raise NotImplementedError


class Poisson(Family):
    name, sized_by = "poisson", "exposure"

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
            "True zeros are data, and the mean would be too high without them. Use a two-part "
            'model: fit I(z > 0), for a response z, to every row with family="binomial", fit the '
            'positive amounts with family="gamma", and multiply the two predicted means.'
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


def find(name: object, link: str | None, **columns: str | None) -> Family | None:
    """The family that `name` spells, or None for the Gaussian one, which needs none of this.

    `columns` are a model's `weights`, `exposure` and `trials`, of which each family takes one.
    """
    known = {kind.name: kind for kind in Family.__subclasses__()} | {"binary": Binomial}
    spellings = {key.replace("_", ""): key for key in ("gaussian", *known)}
    name = (
        spellings.get(re.sub(r"[ _-]", "", name.lower()), name) if isinstance(name, str) else name
    )
    family, sized_by = None, "weights"
    if (key := one_of(name, ["gaussian", *known], "family")) == "gaussian":
        one_of("identity" if link is None else link, ["identity"], "gaussian link")
    else:
        key, sized_by = known[key].name, known[key].sized_by
        family = known[key](link, columns.get(sized_by))
    for keyword, column in columns.items():
        if keyword != sized_by and column is not None:
            raise ValueError(
                f"family={key!r} takes {sized_by}=, and has no use for {keyword}=. "
                "Change the family or the keyword. To scale fine_variance, use fine_weights=."
            )
    return family
