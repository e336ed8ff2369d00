"""A Gaussian-process model as plain arrays, with its parameters found by name."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spmcmc._kernels.core.correlation import packed_distances
from spmcmc._kernels.gp.marginal import DenseMarginal
from spmcmc._kernels.gp.slots import Slots
from spmcmc.components.parameters import Parameters, prior_table
from spmcmc.models.gp.component import Component
from spmcmc.runtime.checks import Array, Indices


@dataclass(frozen=True)
class GPProblem:
    design: Array
    y: Array
    points: Array
    components: Sequence[Component]
    parameters: Parameters

    @cached_property
    def coefs(self) -> Indices:
        return self.parameters.slots("coef")

    @cached_property
    def variances(self) -> list[int]:
        return [self.parameters.slot("variance", one.name) for one in self.components]

    @cached_property
    def ranges(self) -> list[int]:
        return [self.parameters.slot("range", one.name) for one in self.components]

    @cached_property
    def noise(self) -> int:
        return self.parameters.slot("noise_variance")

    @cached_property
    def slots(self) -> Slots:
        """Those four kinds of position in a row of draws, for the kernels."""
        own: dict[str, Any] = {"coef": self.coefs, "variance": self.variances, "range": self.ranges}
        return Slots(prior_table(self.parameters), **own, noise_variance=self.noise)

    def covariance_of(self, draws: Array) -> Array:
        """What Σ depends on in each draw."""
        return np.nan_to_num(np.delete(draws, self.coefs, axis=1))

    @cached_property
    def data(self) -> Array:
        return np.asfortranarray(np.column_stack([self.design, self.y]))

    @cached_property
    def loadings(self) -> Array:
        """Row k is the covariate that component k multiplies."""
        return self.loadings_of(self.design)

    def loadings_of(self, design: Array) -> Array:
        return np.ascontiguousarray(design.T[[one.column for one in self.components]])

    def axes_of(self, points: Array) -> list[Array]:
        return [one.axes(points) for one in self.components]

    @cached_property
    def axes(self) -> list[Array]:
        return self.axes_of(self.points)

    @cached_property
    def distances(self) -> list[Array]:
        shapes = [one.geometry for one in self.components]
        shared = {shape: packed_distances(self.axes[shapes.index(shape)]) for shape in set(shapes)}
        return [shared[shape] for shape in shapes]

    def dense_marginal(self) -> DenseMarginal:
        curves = [one.curve for one in self.components]
        return DenseMarginal(self.data, self.slots, curves, self.distances, self.loadings)

    def not_factorised(self, row: Array) -> np.linalg.LinAlgError:
        where = ", ".join(
            f"{parameter.label} = {value:.4g}"
            for parameter, value in zip(self.parameters, row, strict=True)
            if parameter.role != "coefficient" and not np.isnan(value)
        )
        return np.linalg.LinAlgError(
            f"The covariance matrix of the observations cannot be factorised at {where}. Try a "
            "larger noise_variance, a shorter range, or a rougher family such as sp.Exponential()."
        )
