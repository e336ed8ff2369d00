"""Priors for single parameters. `sp.priors` exports them."""

from dataclasses import dataclass
from typing import ClassVar

from spmcmc._kernels.core.priors import Kind
from spmcmc.components.covariance_priors import (
    BlockExponential,
    GivensAngle,
    InverseWishart,
    ScaledIdentity,
)
from spmcmc.runtime.checks import Specification, number, positive

__all__ = [
    "Anisotropy",
    "BlockExponential",
    "Flat",
    "GivensAngle",
    "HalfStudentT",
    "InverseGamma",
    "InverseWishart",
    "LogNormal",
    "Normal",
    "ScaledIdentity",
    "ScaledNormal",
    "Uniform",
    "UniformSD",
]


class Prior(Specification):
    _kind: ClassVar[Kind] = Kind.FLAT


def for_kernels(prior: Prior) -> tuple[Kind, float, float]:
    """Its kind, and its arguments in order."""
    a, b, *_ = *vars(prior).values(), 0.0, 0.0
    return prior._kind, a, b


@dataclass(frozen=True)
class Flat(Prior):
    """For a coefficient: constant density. It is the default for most models.

    Examples
    --------
    >>> priors = {"coef": sp.priors.Flat()}
    >>> model = sp.GP("log(price) ~ age", sp.datasets.baltimore(), ("x", "y"), priors=priors)
    """

    _kind = Kind.FLAT


@dataclass(frozen=True)
class Normal(Prior):
    """For a coefficient: N(mean, sd²).

    Examples
    --------
    >>> priors = {"coef": {"age": sp.priors.Normal(0, 0.01)}}
    >>> model = sp.GP("log(price) ~ age", sp.datasets.baltimore(), ("x", "y"), priors=priors)
    """

    mean: float
    sd: float
    _kind = Kind.NORMAL

    def __post_init__(self) -> None:
        self._check("mean", number)
        self._check("sd", positive)


@dataclass(frozen=True)
class ScaledNormal(Prior):
    """For a coefficient: N(mean, ratio · σₖ²), as in Bass and Sahu (2016).

    σₖ² is the variance of the coefficient's process, or the noise variance if it does not vary.

    Examples
    --------
    >>> priors = {"coef": {"Intercept": sp.priors.ScaledNormal(0, 1e4)}}
    >>> model = sp.GP("log(price) ~ age", sp.datasets.baltimore(), ("x", "y"), priors=priors)
    """

    mean: float
    ratio: float
    _kind = Kind.SCALED_NORMAL

    def __post_init__(self) -> None:
        self._check("mean", number)
        self._check("ratio", positive)


@dataclass(frozen=True)
class InverseGamma(Prior):
    """For a positive parameter, such as a variance: the inverse gamma distribution.

    Its density at x is in proportion to::

        x^(−shape − 1) exp(−scale / x)

    Examples
    --------
    >>> priors = {"noise_variance": sp.priors.InverseGamma(2, 0.1)}
    >>> model = sp.GP("log(price) ~ age", sp.datasets.baltimore(), ("x", "y"), priors=priors)
    """

    shape: float
    scale: float
    _kind = Kind.INVERSE_GAMMA

    def __post_init__(self) -> None:
        self._check("shape", positive)
        self._check("scale", positive)


@dataclass(frozen=True)
class HalfStudentT(Prior):
    """For a variance: its square root is `scale` times the size of a t variate.

    Parameters
    ----------
    df
        The variate's degrees of freedom.
    scale
        By default the model takes one from the data, which is the usual prior for a variance.

    Examples
    --------
    >>> priors = {"variance": sp.priors.HalfStudentT(scale=0.5)}
    >>> model = sp.GP("log(price) ~ age", sp.datasets.baltimore(), ("x", "y"), priors=priors)
    """

    df: float = 3.0
    scale: float | None = None
    _kind = Kind.HALF_STUDENT_T

    def __post_init__(self) -> None:
        self._check("df", positive)
        if self.scale is not None:
            self._check("scale", positive)


@dataclass(frozen=True)
class UniformSD(Prior):
    """For a variance: its square root is uniform from 0 to `upper`.

    Examples
    --------
    >>> priors = {"variance": sp.priors.UniformSD(2)}
    >>> model = sp.GP("log(price) ~ age", sp.datasets.baltimore(), ("x", "y"), priors=priors)
    """

    upper: float
    _kind = Kind.UNIFORM_SD

    def __post_init__(self) -> None:
        self._check("upper", positive)


@dataclass(frozen=True)
class Uniform(Prior):
    """For any parameter but a coefficient: uniform from `low` to `high`.

    Examples
    --------
    >>> priors = {"range": sp.priors.Uniform(5, 100)}
    >>> model = sp.GP("log(price) ~ age", sp.datasets.baltimore(), ("x", "y"), priors=priors)
    """

    low: float
    high: float
    _kind = Kind.UNIFORM

    def __post_init__(self) -> None:
        self._check("low", number, low=0)
        self._check("high", number)
        if self.high <= self.low:
            raise ValueError(f"Uniform's high ({self.high:g}) must exceed its low ({self.low:g}).")


@dataclass(frozen=True)
class LogNormal(Prior):
    """For a positive parameter, such as a range: its natural logarithm is N(mu, sigma²).

    Examples
    --------
    >>> priors = {"range": sp.priors.LogNormal(np.log(30), 0.5)}
    >>> model = sp.GP("log(price) ~ age", sp.datasets.baltimore(), ("x", "y"), priors=priors)
    """

    mu: float
    sigma: float
    _kind = Kind.LOG_NORMAL

    def __post_init__(self) -> None:
        self._check("mu", number, low=-700, high=700)
        self._check("sigma", positive)


@dataclass(frozen=True)
class Anisotropy(Prior):
    """For an anisotropy's ratio: most weight is near isotropy, and no direction is favoured.

    The vector log(ratio) · (cos 2·angle, sin 2·angle) has a bivariate t distribution about zero.
    If the angle is fixed or confined, log(ratio) itself has a t distribution.

    Parameters
    ----------
    scale
        That of the t distribution. By default, half the ratios are below 1.9, and 95% below 6.4.
    df
        Its degrees of freedom.

    Examples
    --------
    >>> cov, priors = sp.Exponential().anisotropic(), {"ratio": sp.priors.Anisotropy(1)}
    >>> model = sp.GP("price ~ age", sp.datasets.baltimore(), ("x", "y"), cov=cov, priors=priors)
    """

    scale: float = 0.5
    df: float = 4.0
    _kind = Kind.ANISOTROPY

    def __post_init__(self) -> None:
        self._check("scale", positive)
        self._check("df", positive)
