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

CORRELATION = ("range", *SHAPES, "time_range")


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
        others, directions = correlation_slots(self.parameters, self.components)
        named: dict[str, Any] = {"coef": self.coefs, "variance": self.variances}
        named |= {"others": [*others, *self.parameters.slots("field")], "effects": self.effects}
        named |= {"noise_variance": self.noise, "directions": directions}
        return Slots(prior_table(self.parameters), **named)

    @property
    def dimension(self) -> int:
        """The coordinates of the unknowns that are not integrated out."""
        others, directions = correlation_slots(self.parameters, self.components)
        scales = [*self.parameters.slots("variance", "group_variance", "noise_variance"), *others]
        return sum(not self.parameters[i].fixed for i in scales) + 2 * len(directions)

    def unknown_correlation(self) -> list[Parameter]:
        return [p for p in self.parameters.named(*CORRELATION) if not p.fixed]

    def processes(self) -> list[Process]:
        """For one thread."""
        return [component.process(self.parameters) for component in self.components]

    def shifts(self, draws: Array, combining: "Sparse | None" = None) -> Array | None:
        """What each draw takes from y, or from these combinations of its rows: any Zu."""
        if self.indicators is None:
            return None
        indicators = self.indicators if combining is None else combining @ self.indicators
        return np.asarray(indicators @ draws[:, self.parameters.slots("group_effect")].T).T

    @property
    def has_shifts(self) -> bool:
        return self.indicators is not None

    def residuals(self, draws: Array) -> Array:
        """y − Xθ − Zu, by draw."""
        residuals, shifts = self.y - draws[:, self.coefs] @ self.design.T, self.shifts(draws)
        return np.asarray(residuals if shifts is None else residuals - shifts)

    def covariance_of(self, draws: Array) -> Array:
        """What Σ, less any groups, depends on in each draw."""
        others = self.parameters.slots("coef", "group_effect", "group_variance", "field")
        return np.nan_to_num(np.delete(draws, others, axis=1))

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

    def unit_variances(self, points: Array, design: Array) -> Array:
        """Row k is the prior variance that component k gives these rows, if its own is one."""
        diagonals = [one.diagonal(points) for one in self.components]
        return np.asarray(self.loadings_of(design) ** 2 * np.reshape(diagonals, (-1, len(points))))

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
            if not (one.moves or one.time_cov or one.is_areal):
                if one.geometry not in packed:
                    packed[one.geometry] = packed_distances(sites[k])
                sites[k] = packed[one.geometry]
        return sites

    def dense_marginal(self, with_groups: bool = True) -> DenseMarginal:
        data = self.with_indicators if with_groups else self.data
        return DenseMarginal(data, self.slots, self.processes(), self._sites, self.loadings)

    def not_factorised(self, row: Array) -> np.linalg.LinAlgError:
        return np.linalg.LinAlgError(
            "The covariance matrix of the observations cannot be factorised at "
            f"{describe_point(self.parameters, row)}. Try a larger noise_variance, a shorter "
            "range, or a rougher family such as sp.Exponential()."
        )


def describe_point(parameters: Parameters, row: Array) -> str:
    return ", ".join(
        f"{parameter.label} = {value:.4g}"
        for parameter, value in zip(parameters, row, strict=True)
        if parameter.name not in ("coef", "group_effect") and not np.isnan(value)
    )


def correlation_slots(
    parameters: Parameters, components: Sequence[Component]
) -> tuple[list[int], list[tuple[int, int, int]]]:
    """The `others` and `directions` that `Coordinates` takes."""
    directions = []
    for own in (component.slots(parameters) for component in components):
        if "angle" in own and parameters[own["angle"]].circular:
            directions.append((own.get("ratio", -1), own["angle"], own["range"]))
    turning = [slot for ratio, angle, _ in directions for slot in (ratio, angle)]
    return [i for i in parameters.slots(*CORRELATION) if i not in turning], directions
