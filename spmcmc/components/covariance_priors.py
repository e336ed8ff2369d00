"""Priors for K, the covariance matrix of a basis's random effects. `sp.priors` exports them."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from spmcmc.components.basis.base import frozen
from spmcmc.runtime.checks import Specification, covariance_matrix, finite_array, positive


class CovariancePrior(Specification):
    def _freeze_matrix(self, field: str) -> None:
        if (matrix := getattr(self, field)) is not None:
            name = f"{type(self).__name__}'s {field}"
            object.__setattr__(self, field, frozen(covariance_matrix(matrix, name)))


@dataclass(frozen=True)
class BlockExponential(CovariancePrior):
    """For K: independent resolutions, with exponential correlation between each one's centres.

    This is the default. Its parameters, ``"K_variance"`` and ``"K_range"``, take priors too.

    Examples
    --------
    >>> priors = {"K": sp.priors.BlockExponential()}
    >>> model = sp.SRE("log(price) ~ age", sp.datasets.baltimore(), ("x", "y"), priors=priors)
    """


@dataclass(frozen=True)
class ScaledIdentity(CovariancePrior):
    """For K: σ²I, where σ² is the parameter ``"K_variance"``.

    Examples
    --------
    >>> priors = {"K": sp.priors.ScaledIdentity()}
    >>> model = sp.SRE("log(price) ~ age", sp.datasets.baltimore(), ("x", "y"), priors=priors)
    """


@dataclass(frozen=True, repr=False)
class InverseWishart(CovariancePrior):
    """For K, of r basis functions: a density in proportion to::

        |K|^(−(df + r + 1)/2) exp(−tr(scale K⁻¹)/2)

    Parameters
    ----------
    scale
        An r × r matrix. By default, an estimate of K from the data: for `SRE`, that of EM.
    df
        The degrees of freedom. By default r, as in Kang and Cressie (2011).

    Examples
    --------
    >>> priors = {"K": sp.priors.InverseWishart()}
    >>> model = sp.SRE("log(price) ~ age", sp.datasets.baltimore(), ("x", "y"), priors=priors)
    """

    scale: Any = None
    df: float | None = None

    def __post_init__(self) -> None:
        self._freeze_matrix("scale")
        if self.df is not None:
            self._check("df", positive)

    def __repr__(self) -> str:
        return f"InverseWishart({'' if self.scale is None else '<matrix>, '}df={self.df})"


@dataclass(frozen=True, repr=False)
class GivensAngle(CovariancePrior):
    """For K: Kang and Cressie's (2011) prior on its eigenvalues and its eigenvectors' angles.

    Whatever is not given comes from an estimate of K, as in their appendix A.

    Parameters
    ----------
    K
        That estimate. By default it is made from the data: for `SRE`, by EM.
    inflation
        Multiplies the variances that come from the estimate.
    eigenvalue_mean, eigenvalue_sd
        μₗ and σₗ of the log eigenvalues, for each resolution.
    angle_mean, angle_sd
        cₗ and τₗ of the logits of the angles within each resolution.
    cross_angle_sd
        τ₀, for the angles between resolutions.

    Examples
    --------
    >>> priors = {"K": sp.priors.GivensAngle()}
    >>> model = sp.SRE("log(price) ~ age", sp.datasets.baltimore(), ("x", "y"), priors=priors)
    """

    K: Any = None
    _: KW_ONLY
    inflation: float = 6.0
    eigenvalue_mean: Any = None
    eigenvalue_sd: Any = None
    angle_mean: Any = None
    angle_sd: Any = None
    cross_angle_sd: float | None = None

    def __post_init__(self) -> None:
        self._freeze_matrix("K")
        self._check("inflation", positive)
        if self.cross_angle_sd is not None:
            self._check("cross_angle_sd", positive)
        for name in BY_RESOLUTION:
            if getattr(self, name) is not None:
                values = np.ravel(finite_array(getattr(self, name), name))
                if name.endswith("sd") and (values <= 0).any():
                    raise ValueError(f"GivensAngle's {name} must be greater than 0.")
                object.__setattr__(self, name, frozen(values))

    def __repr__(self) -> str:
        given = {name: getattr(self, name) for name in (*BY_RESOLUTION, "cross_angle_sd")}
        parts = [f"{k}={np.round(v, 3).tolist()}" for k, v in given.items() if v is not None]
        return f"GivensAngle({', '.join(['<matrix>'] * (self.K is not None) + parts)})"


BY_RESOLUTION = ("eigenvalue_mean", "eigenvalue_sd", "angle_mean", "angle_sd")
