"""A Gaussian-process model as plain arrays, with its parameters found by name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from spmcmc._kernels.core.correlation import packed_distances
from spmcmc._kernels.core.process import Process
from spmcmc._kernels.gp.marginal import DenseMarginal
from spmcmc._kernels.gp.slots import Slots
from spmcmc.components.correlation import SHAPES
from spmcmc.components.parameters import Parameter, Parameters, prior_table
from spmcmc.models.gp.component import Component
from spmcmc.runtime.checks import Array, Indices, Sparse


@dataclass(frozen=True)
class GPProblem:
    """Rows with weights come divided by their roots, which gives them all one noise variance."""

    design: Array
    y: Array
    points: Array
    components: Sequence[Component]
    parameters: Parameters
    indicators: "Sparse | None" = None  # Z, with a column for each group effect
    effects: Sequence[tuple[int, int]] = ()  # the slot of each, and that of its variance

    def subset(self, rows: Indices) -> Self:
        indicators = None if self.indicators is None else self.indicators[rows]
        arrays = {name: getattr(self, name)[rows] for name in ("design", "y", "points")}
        return replace(self, **arrays, indicators=indicators)

    @cached_property
    def coefs(self) -> Indices:
        return self.parameters.slots("coef")

    @cached_property
    def variances(self) -> list[int]:
        return [self.parameters.slot("variance", one.name) for one in self.components]

    @cached_property
    def noise(self) -> int:
        return self.parameters.slot("noise_variance")

    @cached_property
    def slots(self) -> Slots:
        parameters, directions = self.parameters, []
        for own in (component.slots(parameters) for component in self.components):
            if "angle" in own and parameters[own["angle"]].circular:
                directions.append((own.get("ratio", -1), own["angle"], own["range"]))
        turning = [slot for ratio, angle, _ in directions for slot in (ratio, angle)]
        others = [i for i in parameters.slots("range", *SHAPES, "time_range") if i not in turning]
        named: dict[str, Any] = {"coef": self.coefs, "variance": self.variances, "others": others}
        named |= {"noise_variance": self.noise, "directions": directions, "effects": self.effects}
        return Slots(prior_table(parameters), **named)

    @property
    def dimension(self) -> int:
        """The unknowns that are not integrated out."""
        return sum(not p.fixed and p.name not in ("coef", "group_effect") for p in self.parameters)

    def unknown_correlation(self) -> list[Parameter]:
        return [p for p in self.parameters.named("range", *SHAPES, "time_range") if not p.fixed]

    def processes(self) -> list[Process]:
        """For one thread."""
        return [component.process(self.parameters) for component in self.components]

    def effects_of(self, draws: Array) -> Array:
        return draws[..., self.parameters.slots("group_effect")]

    def residuals(self, draws: Array) -> Array:
        """y − Xθ − Zu, by draw."""
        residuals = self.y - draws[:, self.coefs] @ self.design.T
        if self.indicators is not None:
            residuals -= (self.indicators @ self.effects_of(draws).T).T
        return residuals

    def covariance_of(self, draws: Array) -> Array:
        """What Σ depends on in each draw, and any group effects."""
        return np.nan_to_num(np.delete(draws, self.coefs, axis=1))

    @cached_property
    def data(self) -> Array:
        return np.asfortranarray(np.column_stack([self.design, self.y]))

    @cached_property
    def with_indicators(self) -> Array:
        """[X y Z]."""
        if self.indicators is None:
            return self.data
        return np.asfortranarray(np.column_stack([self.data, self.indicators.toarray()]))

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
    def _sites(self) -> list[Array]:
        """As `DenseMarginal` takes them."""
        sites, packed = list(self.axes), {}
        for k, one in enumerate(self.components):
            if not (one.moves or one.time_cov):
                if one.geometry not in packed:
                    packed[one.geometry] = packed_distances(sites[k])
                sites[k] = packed[one.geometry]
        return sites

    def dense_marginal(self, with_groups: bool = True) -> DenseMarginal:
        data = self.with_indicators if with_groups else self.data
        return DenseMarginal(data, self.slots, self.processes(), self._sites, self.loadings)

    def not_factorised(self, row: Array) -> np.linalg.LinAlgError:
        where = ", ".join(
            f"{parameter.label} = {value:.4g}"
            for parameter, value in zip(self.parameters, row, strict=True)
            if parameter.name not in ("coef", "group_effect") and not np.isnan(value)
        )
        return np.linalg.LinAlgError(
            f"The covariance matrix of the observations cannot be factorised at {where}. Try a "
            "larger noise_variance, a shorter range, or a rougher family such as sp.Exponential()."
        )
