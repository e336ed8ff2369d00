"""One term of a Gaussian process's covariance, Σₖ σₖ² Dₖ Rₖ Dₖ."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

from spmcmc._kernels.core.correlation import Curve
from spmcmc.components.correlation import Correlation, axes_of, curve_of
from spmcmc.runtime.checks import Array


@dataclass(frozen=True)
class Component:
    """Its parameters are the `variance` and the `range` that are labelled with its `name`."""

    name: str
    column: int  # of the design: the loadings D
    coordinates: range  # the columns of the points that R depends on
    cov: Correlation  # with its range, if that is fixed

    @cached_property
    def curve(self) -> Curve:
        return curve_of(self.cov)

    @property
    def geometry(self) -> Hashable:
        """Components that agree in this share their distances."""
        return self.coordinates, self.cov.ratio, self.cov.angle

    def axes(self, points: Array) -> Array:
        return axes_of(self.cov, points[:, self.coordinates])
