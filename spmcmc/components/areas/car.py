"""`CAR` as users write it, and as the solvers take it once the areas are numbered."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from spmcmc._kernels.areas.process import TableProcess
from spmcmc._kernels.core.correlation import Curve
from spmcmc._kernels.core.process import Process
from spmcmc.components.areas.graph import AreaGraph
from spmcmc.components.correlation import Correlation, CorrelationSum, Ranged, summands
from spmcmc.data.areas.adjacency import Adjacency, read_adjacency
from spmcmc.data.areas.numbering import OWN_COLUMN, Areas, read_areas
from spmcmc.data.tables import as_table
from spmcmc.runtime.checks import Array, Indices, suggests_keywords

ROOT_JITTER = 1e-10  # lets a covariance that sums to zero be factorised


@dataclass(frozen=True, repr=False)
class CAR(Correlation):
    """An effect for each area, which is like those of its neighbours: the intrinsic CAR.

    With a `GP`'s fine-scale term or noise, it makes the BYM2 model (Riebler et al. 2016). It sums
    to zero in each connected part of the map, and is scaled so that `variance` is that of a typical
    area. An island's effect is independent.

    Parameters
    ----------
    adjacency
        Which areas are neighbours: a table or file with two columns of labels, a matrix of 0 and 1
        (dense, sparse or a labelled DataFrame), or a libpysal W or Graph. By default, the polygons
        that touch.
    by
        The column that labels each row's area. By default, each row or polygon is an area, in the
        order of the matrix or as labelled by the table's index.

    Examples
    --------
    >>> table = {"id": ["a", "b", "c", "d"], "cases": [3, 5, 9, 2], "expected": [4, 4, 6, 3]}
    >>> cov = sp.CAR([("a", "b"), ("b", "c")], by="id")
    >>> sp.GP("cases ~ 1", table, cov=cov, family="poisson", exposure="expected")
    <GP 'cases ~ 1': 4 observations of 4 areas; a map of 4 areas, in 1 connected part and 1 island; poisson with log link>
    """  # noqa: E501

    adjacency: Any = None
    by: str | None = None
    _needs_areas: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if (self.taper, self.ratio, self.angle, self.vertical_ratio) != (None, 1, 0, 1):
            raise ValueError(
                "sp.CAR has neighbours and no distances, so it cannot be tapered or anisotropic. "
                "In a sum, change only the other part: sp.CAR() + sp.Exponential().anisotropic()."
            )
        if not isinstance(self.by, str | None):
            raise TypeError(f"CAR's by must be the name of a column, not {type(self.by).__name__}.")
        if self.adjacency is not None:
            object.__setattr__(self, "adjacency", read_adjacency(self.adjacency))

    @suggests_keywords
    def matrix(self, sites: Any = None, other: Any = None) -> Array:
        """The covariance, at a `variance` of one, between the areas `sites` and `other`.

        Each is a list of labels or a table with the column `by`. `sites` may also be a table of
        polygons, and by default is every area in the adjacency's order.
        """
        areas, first = _numbered(self, sites)
        second = first if other is None else areas.numbers(_labelled(other, areas.by))
        return AreaGraph(areas.adjacency).covariance[np.ix_(first, second)]

    def __repr__(self) -> str:
        given = [repr(self.adjacency)] * (self.adjacency is not None)
        return f"CAR({', '.join(given + [f'by={self.by!r}'] * (self.by is not None))})"


@dataclass(frozen=True, repr=False)
class NumberedCAR(Correlation):
    """Its one coordinate is an area's number. All areas share a further variance of `level`."""

    graph: AreaGraph = field()
    level: float = 0.0

    def with_level(self) -> Self:
        return replace(self, level=1.0)

    def _process(self, axes: int, slots: Mapping[str, int], time_curve: Curve | None) -> Process:
        return TableProcess(self.graph.covariance, self.level, slots, time_curve)

    def _variances(self, sites: Array) -> Array:
        return self.graph.covariance.diagonal()[sites[:, 0].astype(np.intp)] + self.level

    def _root(self, sites: Array) -> tuple[Array, float]:
        own = sites[:, 0].astype(np.intp)
        covariance = self.graph.covariance[np.ix_(own, own)] + self.level
        covariance += ROOT_JITTER * np.eye(len(own))
        return np.asarray(np.linalg.cholesky(covariance), float), 0.0

    def __repr__(self) -> str:
        return "CAR()"


def is_singular(cov: Correlation, sites: Array) -> bool:
    """Whether this is a CAR that must sum to zero over some of these sites."""
    if not isinstance(cov, NumberedCAR) or cov.level:
        return False
    return cov.graph.constrains(sites[:, 0].astype(np.intp))


def find_car(covs: Iterable[Any]) -> CAR | None:
    """The one that these correlations share, if they have any."""
    own = [summands(cov) for cov in covs if isinstance(cov, Correlation)]
    found = [[part for part in parts if isinstance(part, CAR)] for parts in own]
    if any(len(cars) > 1 for cars in found) or len({car for cars in found for car in cars}) > 1:
        raise ValueError(
            "A model takes one adjacency, and a sum takes one sp.CAR. For larger regions too, add "
            "a random intercept such as (1 | region)."
        )
    return next((cars[0] for cars in found if cars), None)


def uses_distance(cov: Correlation) -> bool:
    """In a model with areas, the other families take an area for a site."""
    return any(isinstance(part, Ranged) or part.taper is not None for part in summands(cov))


def with_areas(cov: Correlation, areas: Areas) -> Correlation:
    """With the adjacency and the labels that any CAR in it turned out to have."""
    if isinstance(cov, CorrelationSum):
        return CorrelationSum(tuple(with_areas(part, areas) for part in cov.parts))
    return CAR(areas.adjacency, areas.by) if isinstance(cov, CAR) else cov


def on_areas(sites: Any, covs: Sequence[Any], car: CAR) -> tuple[Array, list[Any]]:
    """Sites as the numbers of areas, and correlations that take those."""
    if any(isinstance(cov, Correlation) and uses_distance(cov) for cov in covs):
        raise ValueError(
            "sites cannot be both areas and coordinates. For sp.CAR beside a family with a range, "
            "build the sp.GP and use its convergence_rates()."
        )
    areas, numbers = _numbered(car, sites)
    numbered = NumberedCAR(AreaGraph(areas.adjacency))
    return numbers[:, None].astype(float), [numbered if cov == car else cov for cov in covs]


def _numbered(car: CAR, sites: Any) -> tuple[Areas, Indices]:
    """With no model: for a table, a list of labels, or one row for each area in order."""
    adjacency: Adjacency | None = car.adjacency
    if sites is None and adjacency is None:
        raise ValueError("sp.CAR() has no adjacency, so sites must be a table of polygons.")
    is_table = isinstance(sites, Mapping | str) or np.ndim(sites) != 1
    if adjacency and (sites is None or (isinstance(sites, np.ndarray) and is_table)):
        if sites is not None and len(sites) < adjacency.size:
            raise ValueError(
                f"sites has {len(sites):,} rows, but the adjacency has {adjacency.size:,} areas. "
                "Give each observation's label in place of its coordinates."
            )
        if sites is not None and (len(sites) > adjacency.size or not adjacency.lists_islands):
            raise ValueError("For this adjacency, sites must be the labels of areas.")
        sites, is_table = adjacency.labels or range(adjacency.size), False
    by = car.by if is_table else car.by or OWN_COLUMN
    if adjacency and adjacency.labels is None and not is_table and car.by is None:
        adjacency = replace(adjacency, labels=tuple(range(adjacency.size)))
    table, areas = read_areas(_labelled(sites, by or OWN_COLUMN), adjacency, by)
    return areas, areas.numbers(table)


def _labelled(sites: Any, by: str) -> pd.DataFrame:
    is_labels = not isinstance(sites, Mapping | str) and np.ndim(sites) == 1
    is_labels = is_labels and getattr(getattr(sites, "dtype", None), "name", "") != "geometry"
    return as_table({by: list(sites)} if is_labels else sites, "sites")
