"""Correlation families.

`range` always means the distance at which correlation falls to 0.05, or reaches zero for the
spherical family. A range of None is sampled, and a number is fixed.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np
from numpy.polynomial import chebyshev

from spmcmc._kernels.core.correlation import TABLE_LAYOUT, Curve, packed_distances
from spmcmc._kernels.core.triangular import correlation_root
from spmcmc.data.sites import as_sites, transformed
from spmcmc.runtime.blas import SerialMethods
from spmcmc.runtime.checks import Array, Specification, number, positive, suggests_keywords
from spmcmc.runtime.memory import require_memory

AT_RANGE = 0.05
C = TypeVar("C", bound="Correlation")


class JitterWarning(UserWarning):
    """A correlation matrix could be factorised only after adding to its diagonal."""


@dataclass(frozen=True, repr=False)
class Correlation(Specification, SerialMethods):
    """What all the correlation families share.

    Attributes
    ----------
    taper
        The range of the taper, or None. `tapered` sets it.
    ratio
        The anisotropy's ratio, or 1. `anisotropic` sets it.
    angle
        The anisotropy's angle. `anisotropic` sets it.
    """

    taper: float | None = field(default=None, kw_only=True)
    ratio: float = field(default=1.0, kw_only=True)
    angle: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        if self.taper is not None:
            self._check("taper", positive)
        self._check("ratio", positive)
        self._check("angle", number)
        if abs(self.angle) > 2 * math.pi:
            raise ValueError(f"angle is in radians, so write math.radians({self.angle:g}).")

    @suggests_keywords
    def tapered(self, range: float) -> Self:
        """This correlation times the spherical one that reaches zero at `range`."""
        return dataclasses.replace(self, taper=positive(range, "The taper's range"))

    @suggests_keywords
    def anisotropic(self, ratio: float, angle: float = 0.0) -> Self:
        """Multiply distances by `ratio` in the direction `angle`: Bass and Sahu's α and ψ in (22).

        `angle` is in radians, anticlockwise from the first axis (from east, for longitude and
        latitude). The range is ``range / ratio`` in that direction, and `range` across it.
        """
        return dataclasses.replace(self, ratio=ratio, angle=angle)

    @suggests_keywords
    def matrix(self, sites: Any, other: Any = None) -> Array:
        """Correlations between the rows of `sites` and those of `other` (by default, `sites`).

        Each is an array or table with a column for each coordinate. Any range must be fixed.
        """
        first = as_sites(sites)
        second = first if other is None else as_sites(other, "other")
        if first.shape[1] != second.shape[1]:
            raise ValueError(
                f"sites has {first.shape[1]} coordinates but other has {second.shape[1]}."
            )
        shape = len(first), len(second)
        require_memory(
            math.prod(shape), f"A {shape[0]:,} × {shape[1]:,} matrix", "Use fewer sites."
        )
        out = np.zeros(shape)
        ends = [(axes_of(self, own - first[0]), np.ones(len(own))) for own in (first, second)]
        self._curve().add_covariance(known_range(self), 1.0, *ends[0], *ends[1], out)
        return out

    def _curve(self) -> Curve:
        raise NotImplementedError

    def __repr__(self) -> str:
        own = [(f.name, getattr(self, f.name)) for f in dataclasses.fields(self) if not f.kw_only]
        arguments = ", ".join(f"{name}={value:g}" for name, value in own if value is not None)
        text = f"{type(self).__name__}({arguments})"
        if self.taper is not None:
            text += f".tapered({self.taper:g})"
        if self.ratio != 1:
            text += f".anisotropic({self.ratio:g}, {self.angle:g})"
        return text


class Ranged(Correlation):
    """A family whose correlation is a function of distance over range.

    Attributes
    ----------
    range
        The distance at which correlation falls to 0.05, or reaches zero for `Spherical`. None has
        it sampled, and a number fixes it.
    """

    range: float | None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.range is not None:
            self._check("range", positive)

    @classmethod
    def from_scale(cls, scale: float, *shape: float, **named_shape: float) -> Self:
        """From the length scale ℓ in the family's formula, then `nu` or `power` if it has one."""
        family = cls(*shape, **named_shape)
        return with_range(family, positive(scale, "scale") * family._scales_in_range())

    @classmethod
    def from_decay(cls, decay: float, *shape: float, **named_shape: float) -> Self:
        """From the decay φ = 1 / ℓ of Bass and Sahu (2016), then `nu` or `power`."""
        return cls.from_scale(1 / positive(decay, "decay"), *shape, **named_shape)

    def _scales_in_range(self) -> float:
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class Exponential(Ranged):
    """The exponential correlation. At distance d and length scale ℓ it is::

        exp(−d / ℓ)

    Parameters
    ----------
    range
        The distance at which it falls to 0.05, which is 2.996 ℓ. None has it sampled.
    """

    range: float | None = None

    def _scales_in_range(self) -> float:
        return -math.log(AT_RANGE)

    def _curve(self) -> Curve:
        return Curve("exponential", stretch=self._scales_in_range(), taper=self.taper)


@dataclass(frozen=True, repr=False)
class Matern(Ranged):
    """The Matérn correlation. At distance d and length scale ℓ it is::

        2^(1−ν) / Γ(ν) · x^ν K_ν(x),    x = √(2ν) d / ℓ

    Parameters
    ----------
    nu
        The smoothness ν, from 0.01.
    range
        The distance at which it falls to 0.05. None has it sampled.
    """

    nu: float
    range: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("nu", number, low=0.01, high=1e6)

    def _scales_in_range(self) -> float:
        return _matern_argument_at_range(self.nu) / math.sqrt(2 * self.nu)

    def _curve(self) -> Curve:
        if self.nu not in (0.5, 1.5, 2.5):
            return Curve("tabulated", table=_matern_table(self.nu), taper=self.taper)
        return Curve(
            "exponential",
            stretch=_matern_argument_at_range(self.nu),
            linear=float(self.nu > 1),
            quadratic=float(self.nu > 2) / 3,
            taper=self.taper,
        )


@dataclass(frozen=True, repr=False)
class SquaredExponential(Ranged):
    """The limit of the Matérn correlation as ν grows. At distance d and length scale ℓ it is::

        exp(−d² / 2ℓ²)

    Parameters
    ----------
    range
        The distance at which it falls to 0.05, which is 2.448 ℓ. None has it sampled.
    """

    range: float | None = None

    def _scales_in_range(self) -> float:
        return math.sqrt(-2 * math.log(AT_RANGE))

    def _curve(self) -> Curve:
        return Curve("gaussian", stretch=self._scales_in_range(), taper=self.taper)


@dataclass(frozen=True, repr=False)
class Spherical(Ranged):
    """The spherical correlation. It is zero beyond a distance ℓ, and at a shorter one d it is::

        1 − 1.5 d/ℓ + 0.5 (d/ℓ)³

    Parameters
    ----------
    range
        ℓ. None has it sampled.
    """

    range: float | None = None

    def _scales_in_range(self) -> float:
        return 1.0

    def _curve(self) -> Curve:
        return Curve("spherical", taper=self.taper)


@dataclass(frozen=True, repr=False)
class PoweredExponential(Ranged):
    """The powered exponential correlation. At distance d and length scale ℓ it is::

        exp(−(d / ℓ)^power)

    Parameters
    ----------
    power
        From 0.1 to 2.
    range
        The distance at which it falls to 0.05. None has it sampled.
    """

    power: float
    range: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("power", number, low=0.1, high=2)

    def _scales_in_range(self) -> float:
        return float((-math.log(AT_RANGE)) ** (1 / self.power))

    def _curve(self) -> Curve:
        return Curve("tabulated", table=_powered_table(self.power), taper=self.taper)


@dataclass(frozen=True, repr=False)
class Equicorrelated(Correlation):
    """Correlation `rho` between any two different sites, with 0 ≤ rho < 1."""

    rho: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("rho", number, low=0, high=1)
        if self.rho == 1:
            raise ValueError("Equicorrelated's rho must be less than 1.")

    def _curve(self) -> Curve:
        return Curve("constant", level=self.rho, taper=self.taper)


@dataclass(frozen=True, repr=False)
class Independent(Correlation):
    """No correlation between different sites. Rows at one site still share a value."""

    def _curve(self) -> Curve:
        return Curve("constant")


FAMILIES: dict[str, type[Correlation]] = {
    "exponential": Exponential,
    "matern": Matern,
    "squared-exponential": SquaredExponential,
    "spherical": Spherical,
    "powered-exponential": PoweredExponential,
    "equicorrelated": Equicorrelated,
    "independent": Independent,
}


def as_correlation(cov: Any, name: str = "cov") -> Correlation:
    if not isinstance(cov, Correlation):
        raise TypeError(
            f"{name} must be a correlation such as sp.Exponential() or sp.Matern(1.5), not {cov!r}."
        )
    return cov


def with_range(cov: C, range: float | None) -> C:
    """A family with no range stays as it is."""
    changes: dict[str, Any] = {"range": range} if isinstance(cov, Ranged) else {}
    return dataclasses.replace(cov, **changes)


def samples_range(cov: Correlation) -> bool:
    return isinstance(cov, Ranged) and cov.range is None


def known_range(cov: Correlation) -> float:
    if samples_range(cov):
        raise ValueError(f"{cov!r} needs a range here, such as {with_range(cov, 0.5)!r}.")
    return getattr(cov, "range", math.nan)


def curve_of(cov: Correlation) -> Curve:
    return cov._curve()


def axes_of(cov: Correlation, points: Array) -> Array:
    """Points as the kernels take them: a row for each axis, stretched to make `cov` isotropic."""
    axes = np.array(points.T, order="C")
    if cov.ratio != 1:
        if len(axes) == 1:
            raise ValueError("An anisotropic correlation needs at least two coordinates.")
        cos, sin = math.cos(cov.angle), math.sin(cov.angle)
        stretch = np.array([[cov.ratio * cos, cov.ratio * sin], [-sin, cos]])
        axes[:2] = transformed(points[:, :2], stretch).T
    return axes


def root_of(cov: Correlation, sites: Array) -> tuple[Array, float]:
    """The Cholesky factor at distinct sites, and the jitter that it needed."""
    distances = packed_distances(axes_of(cov, sites - sites[0]))
    return correlation_root(cov._curve().at(distances, known_range(cov)), len(sites))


def describe_jitter(cov: Correlation, jitter: float) -> str:
    return (
        f"The correlation matrix of {cov!r} is numerically singular at these sites, so "
        f"{jitter:.1e} was added to its diagonal."
    )


def _matern(nu: float, x: Array) -> Array:
    from scipy import special

    if nu <= 2:
        return np.asarray(2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x))
    # K_ν overflows for large ν. ρ(x) is also the mean of exp(−x²/4G) for G ~ Gamma(ν), and the
    # trapezoidal rule in log G finds that to rounding error.
    step = min(0.15, 0.4 / math.sqrt(nu))
    offsets = step * np.arange(-150, 51)
    weights = np.exp(nu * (offsets - np.expm1(offsets)))
    terms = np.exp(-np.multiply.outer(x**2 / (4 * nu), np.exp(-offsets)))
    return np.asarray((terms * weights).sum(axis=-1) / weights.sum())


@functools.lru_cache(maxsize=64)
def _matern_argument_at_range(nu: float) -> float:
    from scipy.optimize import brentq

    def excess(x: float) -> float:
        return float(_matern(nu, np.array(x))) - AT_RANGE

    return float(brentq(excess, 1e-3, 10 + 5 * math.sqrt(nu), xtol=1e-15, rtol=1e-15))


@functools.lru_cache(maxsize=64)
def _matern_table(nu: float) -> Array:
    return _tabulate(lambda x: _matern(nu, x * _matern_argument_at_range(nu)))


@functools.lru_cache(maxsize=64)
def _powered_table(power: float) -> Array:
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
