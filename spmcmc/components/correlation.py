"""Correlation families.

`range` always means the distance at which correlation falls to 0.05, or reaches zero for the
spherical family. A parameter of None is sampled, and a number is fixed.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from spmcmc._kernels.core.correlation import Curve, SmoothnessCurve, packed_distances
from spmcmc._kernels.core.process import Process
from spmcmc._kernels.core.triangular import correlation_root
from spmcmc.components import curves
from spmcmc.components.curves import AT_RANGE
from spmcmc.data.sites import as_sites, transformed
from spmcmc.runtime.blas import SerialMethods
from spmcmc.runtime.checks import (
    ADDED_LATER,
    Array,
    Specification,
    number,
    positive,
    suggests_keywords,
)
from spmcmc.runtime.memory import require_memory

C = TypeVar("C", bound="Correlation")
SHAPES = ("ratio", "angle", "vertical_ratio", "smoothness")  # which only a GP can sample


class _Unstated(float):
    """A default that holds beside a fixed ratio. Beside a sampled one, it is sampled too."""


class JitterWarning(UserWarning):
    """A correlation matrix could be factorised only after adding to its diagonal.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", sp.JitterWarning)
    >>> sp.convergence_rate(np.linspace(0, 1, 50), sp.SquaredExponential(2), 1, "cp")
    Traceback (most recent call last):
    JitterWarning: The correlation matrix of SquaredExponential(range=2) is ...
    """


@dataclass(frozen=True, repr=False)
class Correlation(Specification, SerialMethods):
    """What all the correlation families share.

    Attributes
    ----------
    taper
        The range of the taper, or None. `tapered` sets it.
    ratio
        The anisotropy's ratio, or 1. `anisotropic` sets it and the next two, and None is sampled.
    angle
        The anisotropy's angle.
    vertical_ratio
        What multiplies distances along a third coordinate.

    Examples
    --------
    >>> sp.Exponential() + sp.Matern(1.5)  # two scales, whose ranges a model will learn
    Exponential() + Matern(nu=1.5)
    """

    taper: float | None = field(default=None, kw_only=True)
    ratio: float | None = field(default=1.0, kw_only=True)
    angle: float | None = field(default=0.0, kw_only=True)
    vertical_ratio: float | None = field(default=1.0, kw_only=True, metadata=ADDED_LATER)
    _needs_areas: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in ("taper", "ratio", "angle", "vertical_ratio"):
            if getattr(self, name) is not None:
                self._check(name, number if name == "angle" else positive)
        if self.angle is not None and abs(self.angle) > 2 * math.pi:
            raise ValueError(f"angle is in radians, so write math.radians({self.angle:g}).")

    @suggests_keywords
    def tapered(self, range: float) -> Self:
        """This correlation times the spherical one that reaches zero at `range`."""
        return dataclasses.replace(self, taper=positive(range, "The taper's range"))

    @suggests_keywords
    def anisotropic(
        self,
        ratio: float | None = None,
        angle: float | None = _Unstated(0),
        *,
        vertical_ratio: float | None = _Unstated(1),
    ) -> Self:
        """Let the range depend on direction. With no arguments, a `GP` learns how.

        A number fixes a parameter, and None has it sampled. Those that you leave out are sampled
        if `ratio` is, and otherwise have no effect.

        Parameters
        ----------
        ratio
            What multiplies distances in the direction `angle`: Bass and Sahu's α in (22). The range
            is ``range / ratio`` in that direction, and `range` across it.
        angle
            In radians, anticlockwise from the first axis (from east, for longitude and latitude).
        vertical_ratio
            What multiplies distances along a third coordinate, such as depth.

        Examples
        --------
        >>> sp.Exponential().anisotropic()
        Exponential().anisotropic()
        >>> sp.Exponential().anisotropic(1, vertical_ratio=None)  # learn only the vertical stretch
        Exponential().anisotropic(1, 0, vertical_ratio=None)
        """
        angle, vertical_ratio = (
            None if ratio is None and isinstance(value, _Unstated) else value
            for value in (angle, vertical_ratio)
        )
        return dataclasses.replace(self, ratio=ratio, angle=angle, vertical_ratio=vertical_ratio)

    def __add__(self, other: Correlation) -> Correlation:
        """A sum of processes for a `GP`, each with its own variance and range."""
        return CorrelationSum(
            (*summands(self), *summands(as_correlation(other, "Each part of a sum", True)))
        )

    @suggests_keywords
    def matrix(self, sites: Any, other: Any = None) -> Array:
        """Correlations between the rows of `sites` and those of `other` (by default, `sites`).

        Each is an array or table with a column for each coordinate. Any range must be fixed.
        """
        first, cov = as_sites(sites), as_correlation(self, "matrix")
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
        process = Process(cov._curve(), first.shape[1], {}, {"range": known_range(self)})
        process.add_covariance(np.empty(0), *ends[0], *ends[1], out)
        return out

    def _curve(self) -> Curve:
        raise NotImplementedError

    # A family that is not a function of distance replaces these three.

    def _process(self, axes: int, slots: Mapping[str, int], time_curve: Curve | None) -> Process:
        known = {name: value for name, value in values_of(self).items() if value is not None}
        return Process(self._curve(), axes, slots, known, time_curve)

    def _variances(self, sites: Array) -> Array:
        return np.ones(len(sites))

    def _root(self, sites: Array) -> tuple[Array, float]:
        distances = packed_distances(axes_of(self, sites - sites[0]))
        return correlation_root(self._curve().at(distances, known_range(self)), len(sites))

    def __repr__(self) -> str:
        own = [(f.name, getattr(self, f.name)) for f in dataclasses.fields(self) if not f.kw_only]
        arguments = ", ".join(f"{name}={value:g}" for name, value in own if value is not None)
        text = f"{type(self).__name__}({arguments})"
        if self.taper is not None:
            text += f".tapered({self.taper:g})"
        shape = self.ratio, self.angle, self.vertical_ratio
        if shape == (None, None, None):
            return f"{text}.anisotropic()"
        ratio, angle, vertical = ("None" if value is None else f"{value:g}" for value in shape)
        is_implied = self.vertical_ratio == (None if self.ratio is None else 1)
        vertical = "" if is_implied else f", vertical_ratio={vertical}"
        return text + f".anisotropic({ratio}, {angle}{vertical})" * bool(ratio != "1" or vertical)


@dataclass(frozen=True, repr=False)
class CorrelationSum(Correlation):
    """What `+` makes. A taper or an anisotropy goes to each of its parts."""

    parts: tuple[Correlation, ...]

    def __post_init__(self) -> None:
        object.__setattr__(
            self, "parts", tuple(as_correlation(p, "A part", True) for p in self.parts)
        )

    def tapered(self, range: float) -> Self:
        return type(self)(tuple(part.tapered(range) for part in self.parts))

    def anisotropic(self, *arguments: Any, **keywords: Any) -> Self:
        return type(self)(tuple(part.anisotropic(*arguments, **keywords) for part in self.parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


class Ranged(Correlation):
    """A family whose correlation is a function of distance over range.

    Attributes
    ----------
    range
        The distance at which correlation falls to 0.05, or reaches zero for `Spherical`. None has
        it sampled, and a number fixes it.

    Examples
    --------
    >>> round(sp.Exponential.from_scale(10).range, 1)
    30.0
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

    Examples
    --------
    >>> sp.Exponential(range=10).matrix([[0, 0]], [[0, 0], [5, 0], [10, 0]]).round(2)
    array([[1.  , 0.22, 0.05]])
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
        The smoothness ν, from 0.01. None has a `GP` sample it, between 0.1 and 10.
    range
        The distance at which it falls to 0.05. None has it sampled.

    Examples
    --------
    >>> sp.Matern(1.5, range=10).matrix([[0, 0]], [[0, 0], [5, 0], [10, 0]]).round(2)
    array([[1.  , 0.31, 0.05]])
    """

    nu: float | None = None
    range: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.nu is not None:
            self._check("nu", number, low=0.01, high=1e6)

    def _scales_in_range(self) -> float:
        if self.nu is None:
            raise TypeError("A length scale needs a fixed nu, as in Matern.from_scale(1, nu=1.5).")
        return curves.matern_argument_at_range(self.nu) / math.sqrt(2 * self.nu)

    def _curve(self) -> Curve:
        if self.nu is None:
            return SmoothnessCurve(
                curves.matern_series(), *curves.SMOOTHNESS_LIMITS, taper=self.taper
            )
        if self.nu not in (0.5, 1.5, 2.5):
            return Curve("tabulated", table=curves.matern_table(self.nu), taper=self.taper)
        return Curve(
            "exponential",
            stretch=curves.matern_argument_at_range(self.nu),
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

    Examples
    --------
    >>> sp.SquaredExponential(range=10).matrix([[0, 0]], [[0, 0], [5, 0], [10, 0]]).round(2)
    array([[1.  , 0.47, 0.05]])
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

    Examples
    --------
    >>> sp.Spherical(range=10).matrix([[0, 0]], [[0, 0], [5, 0], [10, 0]]).round(2)
    array([[1.  , 0.31, 0.  ]])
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

    Examples
    --------
    >>> sp.PoweredExponential(1.5, range=10).matrix([[0, 0]], [[0, 0], [5, 0], [10, 0]]).round(2)
    array([[1.  , 0.35, 0.05]])
    """

    power: float
    range: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("power", number, low=0.1, high=2)

    def _scales_in_range(self) -> float:
        return float((-math.log(AT_RANGE)) ** (1 / self.power))

    def _curve(self) -> Curve:
        return Curve("tabulated", table=curves.powered_table(self.power), taper=self.taper)


@dataclass(frozen=True, repr=False)
class Equicorrelated(Correlation):
    """Correlation `rho` between any two different sites, with 0 ≤ rho < 1.

    Examples
    --------
    >>> sp.Equicorrelated(0.3).matrix([[0, 0]], [[0, 0], [5, 0], [10, 0]]).round(2)
    array([[1. , 0.3, 0.3]])
    """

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
    """No correlation between different sites. Rows at one site still share a value.

    Examples
    --------
    >>> sp.Independent().matrix([[0, 0]], [[0, 0], [5, 0], [10, 0]]).round(2)
    array([[1., 0., 0.]])
    """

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


def as_correlation(cov: Any, name: str = "cov", may_learn: bool = False) -> Correlation:
    """Unless the caller `may_learn`, it must be one family, with only its range unknown."""
    if not isinstance(cov, Correlation):
        raise TypeError(
            f"{name} must be a correlation such as sp.Exponential() or sp.Matern(1.5), not {cov!r}."
        )
    if not may_learn and isinstance(cov, CorrelationSum):
        raise ValueError(f"{name} takes one family here. A sum is only for the cov of sp.GP.")
    if not may_learn and cov._needs_areas:
        raise ValueError(f"{name} needs a function of distance here. sp.CAR is for sp.GP's cov.")
    if not may_learn and (unknown := unknown_shapes(cov)):
        example = "sp.Matern(1.5)" if "smoothness" in unknown else "anisotropic(2, 0.5)"
        raise ValueError(
            f"{name} needs a fixed {unknown[0]} here, as in {example}, but {cov!r} leaves it "
            "unknown. It can be sampled only in the cov of sp.GP."
        )
    return cov


def summands(cov: Correlation) -> tuple[Correlation, ...]:
    return cov.parts if isinstance(cov, CorrelationSum) else (cov,)


def values_of(cov: Correlation) -> dict[str, float | None]:
    """Those of its range and SHAPES that it has, by their names in a posterior."""
    fields = {name: "nu" if name == "smoothness" else name for name in ("range", *SHAPES)}
    return {name: getattr(cov, own) for name, own in fields.items() if hasattr(cov, own)}


def unknown_shapes(cov: Correlation) -> list[str]:
    return [name for name, value in values_of(cov).items() if value is None and name in SHAPES]


def with_values(cov: C, **values: float | None) -> C:
    """Those that the family does not have are passed over."""
    own = {name: value for name, value in values.items() if name in values_of(cov)}
    changes: dict[str, Any] = {"nu" if name == "smoothness" else name: own[name] for name in own}
    return dataclasses.replace(cov, **changes)


def with_range(cov: C, range: float | None) -> C:
    return with_values(cov, range=range)


def samples_range(cov: Correlation) -> bool:
    return isinstance(cov, Ranged) and cov.range is None


def known_range(cov: Correlation) -> float:
    if samples_range(cov):
        raise ValueError(f"{cov!r} needs a range here, such as {with_range(cov, 0.5)!r}.")
    return getattr(cov, "range", math.nan)


def curve_of(cov: Correlation) -> Curve:
    return cov._curve()


def process_of(
    cov: Correlation, axes: int, slots: Mapping[str, int], in_time: Correlation | None
) -> Process:
    return cov._process(axes, slots, in_time._curve() if in_time else None)


def variances_of(cov: Correlation, sites: Array) -> Array:
    """Ones, but for a CAR."""
    return cov._variances(sites)


def axes_of(cov: Correlation, points: Array) -> Array:
    """Points as the kernels take them: a row for each axis, stretched to make `cov` isotropic.

    Whatever is sampled is left unstretched.
    """
    axes, ratio, angle = np.array(points.T, order="C"), cov.ratio or 1, cov.angle or 0
    if cov.ratio != 1 and len(axes) == 1:
        raise ValueError("An anisotropic correlation needs at least two coordinates.")
    if ratio != 1:
        cos, sin = math.cos(angle), math.sin(angle)
        axes[:2] = transformed(points[:, :2], np.array([[ratio * cos, ratio * sin], [-sin, cos]])).T
    if cov.vertical_ratio not in (1, None):
        require_vertical(len(axes) == 3)
        axes[2] *= cov.vertical_ratio
    return axes


def require_vertical(has_three_coordinates: bool) -> None:
    if not has_three_coordinates:
        raise ValueError("vertical_ratio needs a third coordinate, such as depth. Leave it out.")


def root_of(cov: Correlation, sites: Array) -> tuple[Array, float]:
    """The Cholesky factor at distinct sites, and the jitter that it needed."""
    return cov._root(sites)


def describe_jitter(cov: Correlation, jitter: float) -> str:
    return (
        f"The correlation matrix of {cov!r} is numerically singular at these sites, so "
        f"{jitter:.1e} was added to its diagonal."
    )
