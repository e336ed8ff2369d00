"""A model's scalar parameters, and how `priors` and `init` address them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spmcmc._kernels.core.priors import Kind, PriorTable
from spmcmc.components import priors
from spmcmc.components.correlation import Correlation, axes_of, known_range, samples_range
from spmcmc.data.formulas.formula import find_term
from spmcmc.data.model_data import ModelData
from spmcmc.data.sites import spacing_and_diameter
from spmcmc.runtime.checks import Array, Indices, is_number, number, one_of, positive

_RANGE_PRIORS = (priors.LogNormal, priors.Uniform, priors.InverseGamma)
PRIORS_FOR: dict[str, tuple[type[priors.Prior], ...]] = {
    "coefficient": (priors.Flat, priors.Normal, priors.ScaledNormal),
    "variance": (priors.HalfStudentT, priors.UniformSD, *_RANGE_PRIORS),
    "range": _RANGE_PRIORS,
    "interaction": (priors.Uniform,),
    "shape": _RANGE_PRIORS,
    "ratio": (priors.Anisotropy, *_RANGE_PRIORS),
    "angle": (priors.Uniform,),
}


ANGLE_STEP = 2.0**-48
IMPLIED = priors.Prior()  # for a parameter whose prior follows from the rest of the model


@dataclass(frozen=True)
class Parameter:
    """One column of a model's draws."""

    name: str
    role: str  # a key of PRIORS_FOR, "offset", or "effect" or "eigenvalue" if its prior is implied
    prior: priors.Prior | float
    typical: float  # starting values are scattered round this ...
    spread: float = 2.0  # ... by up to this much, on the log scale unless it is a coefficient
    dim: str | tuple[str, ...] | None = None  # with several, `term` is a tuple, in C order
    term: Any = None  # a name, or a position if its prior is implied
    scaled_by: str = ""  # the label of the variance that a ScaledNormal prior multiplies
    may_be_zero: bool = False  # whether fixing this variance at zero takes its term out
    limits: tuple[float, float] = (0.0, math.inf)  # where any prior of a positive one is cut off

    @property
    def label(self) -> str:
        term = ", ".join(map(str, self.term)) if isinstance(self.dim, tuple) else self.term
        return self.name if term is None else f"{self.name}[{term}]"

    @property
    def fixed(self) -> bool:
        return not isinstance(self.prior, priors.Prior)

    @property
    def signed(self) -> bool:
        return self.role in ("coefficient", "effect", "angle")

    @property
    def circular(self) -> bool:
        """Whether this is an angle that may go all the way round, so that 0 and π are one."""
        is_angle = self.role == "angle" and isinstance(self.prior, priors.Uniform)
        return is_angle and self.prior.high - self.prior.low > 3.14  # type: ignore[union-attr]

    @property
    def exists(self) -> bool:
        """False for a column kept only as a place holder, such as the range of `Independent`."""
        return not (isinstance(self.prior, float) and math.isnan(self.prior))

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = (-math.inf, math.inf) if self.signed else self.limits
        if isinstance(self.prior, priors.Uniform) and not self.circular:
            return max(self.prior.low, low), min(self.prior.high, high)
        if isinstance(self.prior, priors.UniformSD):
            return 0.0, self.prior.upper**2
        return low, high

    def with_prior(self, prior: Any) -> Parameter:
        if is_number(prior):
            is_allowed = self.signed or (self.may_be_zero and prior == 0)
            check = number if is_allowed else positive
            return dataclasses.replace(self, prior=check(prior, f"The fixed {self.label}"))
        if not isinstance(prior, PRIORS_FOR[self.role]):
            allowed = ", ".join(f"{kind.__name__}(...)" for kind in PRIORS_FOR[self.role])
            raise (ValueError if isinstance(prior, priors.Prior) else TypeError)(
                f"The prior for {self.label} cannot be {prior!r}. Give a number to fix it, or one "
                f"of these from sp.priors: {allowed}."
            )
        if isinstance(prior, priors.HalfStudentT) and prior.scale is None:
            prior = dataclasses.replace(prior, scale=getattr(self.prior, "scale", 1.0))
        return dataclasses.replace(self, prior=prior)

    def dispersed(self, rng: np.random.Generator) -> float:
        """A starting value, drawn from well beyond where the posterior is likely to be."""
        if not isinstance(self.prior, priors.Prior):
            return self.prior
        offset = rng.uniform(-self.spread, self.spread)
        value = self.typical + offset if self.signed else self.typical * math.exp(offset)
        low, high = self.bounds
        return (
            value
            if low < value < high or high == math.inf
            else low + (high - low) * rng.uniform(0.1, 0.9)
        )

    def drawn(self, rng: np.random.Generator) -> float:
        """A variance or range from its prior."""
        match self.prior:
            case priors.HalfStudentT(df=df, scale=float(scale)):
                return float(scale * rng.standard_t(df)) ** 2
            case priors.InverseGamma(shape=shape, scale=scale):
                return scale / rng.gamma(shape)
            case priors.LogNormal(mu=mu, sigma=sigma):
                return rng.lognormal(mu, sigma)
            case priors.UniformSD(upper=upper):
                return rng.uniform(0, upper) ** 2
            case priors.Uniform(low=low, high=high):
                return rng.uniform(low, high)
        return self.dispersed(rng)


class Parameters(tuple[Parameter, ...]):
    """The columns of a model's draws, which are found by name and never by position."""

    def slots(self, *names: str) -> Indices:
        """The columns of each name in turn. A name that the model lacks has none."""
        return np.array([i for name in names for i in self._slots.get(name, ())], np.intp)

    def slot(self, name: str, term: Any = None) -> int:
        (slot,) = (i for i in self._slots[name] if term in (None, self[i].term))
        return slot

    def named(self, *names: str) -> Parameters:
        return Parameters(self[i] for i in self.slots(*names))

    def one(self, name: str) -> Parameter:
        return self[self.slot(name)]

    def unwrapped(self, draws: Array) -> Array:
        """With each angle within π/2 of its circular mean, so that means and R-hat make sense."""
        if circular := [i for i in self.slots("angle") if self[i].circular]:
            # On so coarse a grid adding π is exact, so unwrapping again changes nothing.
            draws, half_turn = draws.copy(), round(math.pi / ANGLE_STEP) * ANGLE_STEP
            angles = np.round(draws[..., circular] / ANGLE_STEP) * ANGLE_STEP % half_turn
            centre = np.angle(np.exp(2j * angles).mean(axis=(0, 1))) / 2 % half_turn
            draws[..., circular] = angles - half_turn * np.round((angles - centre) / half_turn)
        return draws

    @cached_property
    def _slots(self) -> dict[str, list[int]]:
        slots: dict[str, list[int]] = {}
        for i, parameter in enumerate(self):
            slots.setdefault(parameter.name, []).append(i)
        return slots


def coefficients(
    data: ModelData,
    estimates: Array,
    spreads: Any,
    scaled_by: Any = "",
    normals: Sequence[priors.Normal] | None = None,
) -> list[Parameter]:
    """With flat priors, or else `normals`. `spreads` and `scaled_by` are by term, or for all.

    An offset is the design's last column, so it gets a coefficient of one that users never see.
    """
    terms = data.terms
    offset = [Parameter("coef", "offset", 1.0, 1.0, term="offset")] * bool(data.formula.offsets)
    spreads, scaled_by = (np.broadcast_to(v, len(terms)).tolist() for v in (spreads, scaled_by))
    chosen: Sequence[priors.Prior] = normals or [priors.Flat()] * len(terms)
    return [
        Parameter(
            "coef", "coefficient", chosen[j], estimates[j], spreads[j], "term", term, scaled_by[j]
        )
        for j, term in enumerate(terms)
    ] + offset


def default_range(cov: Correlation, points: Array) -> Parameter:
    axes = axes_of(cov, points).T
    if not samples_range(cov):
        fixed = known_range(cov)
        return Parameter("range", "range", fixed, fixed)
    return spanning("range", *spacing_and_diameter(axes))


def spanning(
    name: str, least: float, most: float, dim: str | None = None, term: str | None = None
) -> Parameter:
    """A range with 90% of its prior between these, such as the sites' spacing and diameter."""
    low, high = np.log([least, most])
    prior = priors.LogNormal((low + high) / 2, max((high - low) / (2 * 1.645), 0.5))
    return Parameter(name, "range", prior, math.exp(prior.mu), prior.sigma, dim, term)


def by_name(settings: Any, names: Sequence[str], what: str) -> dict[str, Any]:
    """A copy of `priors` or `init`, which may set only these names."""
    if not isinstance(settings, Mapping | None):
        raise TypeError(f"{what} must be a dict keyed by parameter name, not {settings!r}.")
    return {one_of(name, names, f"{what} key"): value for name, value in (settings or {}).items()}


def _by_column(settings: Any, parameters: Sequence[Parameter], what: str) -> dict[int, Any]:
    """Spread {name: setting, or {term: setting}, or a list by term} over the columns it names.

    A setting for a whole name passes over the terms that are fixed already.
    """
    names = list(dict.fromkeys(p.name for p in parameters if p.prior is not IMPLIED))
    chosen: dict[int, Any] = {}
    for name, setting in by_name(settings, names, what).items():
        columns = {
            p.term: i for i, p in enumerate(parameters) if p.name == name and p.role != "offset"
        }
        terms = [term for term in columns if term is not None]
        if terms and isinstance(setting, Mapping | pd.Series):
            for term, value in setting.items():
                chosen[columns[find_term(term, terms, f"{what}[{name!r}] term")]] = value
        elif terms and isinstance(setting, list | tuple | np.ndarray):
            if len(setting) != len(terms):
                raise ValueError(f"{what}[{name!r}] needs one value for each of {terms}.")
            chosen.update(zip(columns.values(), setting, strict=True))
        else:
            free = [i for i in columns.values() if not parameters[i].fixed]
            chosen.update(dict.fromkeys(free or columns.values(), setting))
    # A place holder may be given back as it is.
    chosen = {i: v for i, v in chosen.items() if parameters[i].exists or not pd.isna(v)}
    for i, value in chosen.items():
        if parameters[i].fixed and not (is_number(value) and value == parameters[i].prior):
            raise ValueError(
                f"{what} sets {parameters[i].label}, which the model has already fixed or does not "
                f"have. Take it out of {what}, or leave it free."
            )
    return chosen


def with_priors(defaults: Sequence[Parameter], settings: Any) -> Parameters:
    chosen = _by_column(settings, defaults, "priors")
    return Parameters(p.with_prior(chosen[i]) if i in chosen else p for i, p in enumerate(defaults))


def as_settings(parameters: Iterable[Parameter]) -> dict[str, Any]:
    """The `priors` argument that gives these parameters their priors."""
    settings: dict[str, Any] = {}
    for parameter in parameters:
        if parameter.prior is IMPLIED or parameter.role == "offset":
            continue
        if parameter.term is None:
            settings[parameter.name] = parameter.prior
        else:
            settings.setdefault(parameter.name, {})[parameter.term] = parameter.prior
    return settings


def starting_values(parameters: Sequence[Parameter], init: Any, rng: np.random.Generator) -> Array:
    values = np.array([parameter.dispersed(rng) for parameter in parameters])
    for i, value in _by_column(init, parameters, "init").items():
        label, (low, high) = parameters[i].label, parameters[i].bounds
        values[i] = number(value, f"init for {label}")
        if not low < value < high:
            raise ValueError(
                f"init for {label} must lie strictly between {low:g} and {high:g}, not {value}."
            )
    return values


def prior_table(parameters: Sequence[Parameter]) -> PriorTable:
    slots = {parameter.label: i for i, parameter in enumerate(parameters)}

    def row(parameter: Parameter) -> tuple[int, float, float, int, float]:
        prior = parameter.prior
        if not isinstance(prior, priors.Prior):
            return Kind.FIXED, prior, 0.0, 0, prior
        return *priors.for_kernels(prior), slots.get(parameter.scaled_by, 0), parameter.typical

    return PriorTable([row(parameter) for parameter in parameters])
