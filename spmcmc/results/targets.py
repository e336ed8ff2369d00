"""What the models' predictions and likelihoods share: targets, regions and memory."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.data.model_data import ModelData
from spmcmc.data.tables import positive_column
from spmcmc.results.predictor import Mixture, Regions
from spmcmc.runtime.checks import Array, Indices
from spmcmc.runtime.memory import require_memory


@dataclass(frozen=True)
class Targets:
    """Rows to predict, for a model that needs only their places and covariates."""

    points: Array
    design: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | Indices) -> Targets:
        return Targets(self.points[rows], self.design[rows])


def targets_of(data: ModelData, table: pd.DataFrame) -> Targets:
    return Targets(data.locate(table), data.formula.design(table))


def with_noise(mixture: Mixture, variance: Array) -> Mixture:
    mixture.variance[...] += variance
    return mixture


class ObservedSites:
    """Finds targets among the distinct sites of the data."""

    def __init__(self, points: Array):
        self._points = points

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._points, balanced_tree=False)

    def find(self, points: Array) -> Indices:
        """The position of each point among the sites, or −1."""
        distances, sites = self.tree.query(points, distance_upper_bound=1e-100)
        return np.where(distances == 0, sites, -1)


def noise_weights(table: pd.DataFrame, name: str | None, kind: str) -> Array:
    """Each target's multiple of the noise variance: zero, unless it is a new observation."""
    if kind != "response":
        return np.zeros(len(table))
    try:
        return positive_column(table, name, "weights")
    except ValueError as error:
        hint = "A new observation needs its weight; kind='mean' does not."
        raise ValueError(f"{error} {hint}") from None


def require_room_to_simulate(draws: int, targets: int, copies: int = 1, extra: float = 0) -> None:
    """For so many `copies` of an array of joint draws, and `extra` values besides."""
    require_memory(
        copies * draws * targets + extra,
        f"{draws:,} joint draws at {targets:,} targets",
        "Use fewer targets or draws. predict() gives each target's own distribution at any size.",
    )


def require_room_to_average(regions: Regions, values_each: float) -> None:
    work = f"Averaging over {len(regions):,} regions"
    require_memory(len(regions) * values_each, work, "Use fewer at a time.")


def require_room_for_likelihoods(draws: int, observations: int) -> None:
    work = f"The likelihood of {observations:,} observations at {draws:,} draws"
    require_memory(4.0 * draws * observations, work, "Use dic(), which needs none.")
