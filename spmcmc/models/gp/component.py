"""One term of a Gaussian process's covariance, Σₖ σₖ² Dₖ Rₖ Dₖ."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from spmcmc._kernels.core.process import Process
from spmcmc.components.areas.car import NumberedCAR
from spmcmc.components.correlation import (
    Correlation,
    axes_of,
    process_of,
    unknown_shapes,
    variances_of,
    with_values,
)
from spmcmc.components.parameters import Parameters
from spmcmc.runtime.checks import Array


@dataclass(frozen=True)
class Component:
    """Its parameters are those that are labelled with its `name`, and any `time_range`."""

    name: str
    column: int  # of the design: the loadings D
    coordinates: range  # the columns of the points that R depends on
    cov: Correlation  # with whatever is fixed
    time_cov: Correlation | None = None  # multiplies that. Time is the points' last column

    @property
    def moves(self) -> bool:
        """Whether its distances depend on the draw."""
        return None in (self.cov.ratio, self.cov.angle, self.cov.vertical_ratio)

    @property
    def is_areal(self) -> bool:
        """Whether R is looked up by area, and has no distances."""
        return isinstance(self.cov, NumberedCAR)

    @property
    def geometry(self) -> Hashable:
        """Components that agree in this share their axes of space."""
        stretch = self.cov.ratio, self.cov.angle, self.cov.vertical_ratio
        return self.coordinates, self.moves or stretch

    def axes(self, points: Array, with_time: bool = False) -> Array:
        """As a `Process` takes them."""
        own = points[:, self.coordinates]
        axes = own.T if self.moves else axes_of(self.cov, own)
        has_time = with_time or self.time_cov is not None
        return np.ascontiguousarray(np.vstack([axes, points[:, -1]]) if has_time else axes)

    def slots(self, parameters: Parameters) -> dict[str, int]:
        names = "variance", "range", *unknown_shapes(self.cov)
        own = {name: parameters.slot(name, self.name) for name in names}
        return own | {"time_range": parameters.slot("time_range")} if self.time_cov else own

    def process(self, parameters: Parameters) -> Process:
        return process_of(self.cov, len(self.coordinates), self.slots(parameters), self.time_cov)

    def diagonal(self, points: Array) -> Array:
        """R's, which is not all ones for a CAR."""
        return variances_of(self.cov, points[:, self.coordinates])

    def cov_at(self, parameters: Parameters, row: Array) -> Correlation:
        values = {name: row[slot] for name, slot in self.slots(parameters).items()}
        return with_values(self.cov, **values)
