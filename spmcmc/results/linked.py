"""Predictions that pass a normal hidden process through a link and a family."""

import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from spmcmc.components.families import Family
from spmcmc.components.measurements import Noise
from spmcmc.results.predictor import Mixture, Moments, Predictor
from spmcmc.results.summaries import Report
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.checks import Array, Indices, Mask, rows

FAR_BEYOND = 30


@dataclass(frozen=True)
class FamilyMixture(Mixture):
    """`mean` and `variance` are the hidden process's, and the last axis of `shape` is the draw."""

    family: Family
    kind: str
    sizes: Array
    shape: Array

    def __getitem__(self, targets: slice | Indices) -> Self:
        return replace(super().__getitem__(targets), sizes=self.sizes[targets])

    @property
    def is_linked(self) -> bool:
        return self.kind != "latent"

    def linked(self, values: Array) -> Array:
        sizes = self.sizes.reshape(-1, *[1] * (values.ndim - 1))
        return self.family.mean(values, sizes) if self.is_linked else values

    def needs_values(self) -> Mask:
        return np.full(len(self.sizes), self.kind == "response")

    @property
    def is_whole(self) -> bool:
        return self.kind == "response" and self.family.is_discrete

    def hidden(self, normals: Array) -> Array:
        """By target, repeat and draw."""
        values = np.sqrt(self.variance.T)[:, None] * normals
        values += self.mean.T[:, None]
        return values

    def values(self, normals: Array) -> tuple[Array, Moments | None]:
        values, sizes, moments = self.linked(self.hidden(normals)), self.sizes[:, None, None], None
        weights = None if self.weights is None else self.weights.T[:, None]
        if self.kind == "response":

            def mean_of(own: Array) -> Array:
                return np.average(
                    own, (1, 2), None if weights is None else np.broadcast_to(weights, own.shape)
                )

            mean = mean_of(values)
            spreads = self.family.variance(values, sizes, self.shape)
            moments = mean, np.sqrt(mean_of((values - mean[:, None, None]) ** 2 + spreads))
            self.family.scatter(values, sizes, self.shape)
        if weights is not None:
            values = np.take_along_axis(values, _resampled(weights[:, 0])[:, None], axis=2)
        return values.reshape(len(values), -1), moments

    def log_density(self, values: Array, limits: Array) -> Array:
        if self.kind != "response":
            return super().log_density(values, limits)
        family, shapes = copy.copy(self.family), np.moveaxis(self.shape, -1, 0)
        if isinstance(family, Noise):
            family.sides = limits
        given = zip(shapes, *map(np.ascontiguousarray, (self.mean, self.variance)), strict=True)
        return np.array([family.log_density(values, self.sizes, *draw) for draw in given])


def _resampled(weights: Array) -> Indices:
    """For each row of weights, as many positions, each about as often as its weight asks."""
    count = weights.shape[1]
    ends = np.floor(weights.cumsum(axis=1) * count + 0.5).astype(np.intp)
    copies = np.diff(ends, prepend=0).ravel()
    return np.repeat(np.tile(np.arange(count), len(weights)), copies).reshape(weights.shape)


def refuse_overflow(
    family: Family, kind: str, table: pd.DataFrame, hidden: Array, linked: Array
) -> None:
    """`hidden` is by draw and row of the table, and `linked` is the data on that scale."""
    if family.link != "log" or kind == "latent":
        return
    if (bad := hidden.mean(axis=0) > linked.max() + FAR_BEYOND).any():
        raise ValueError(
            f"The predicted mean in {rows(table.index, bad)} is over e^{FAR_BEYOND} times any "
            "in the data. Check the covariates' units there, or use kind='latent'."
        )


def warn_of_far_means(predictor: Predictor, table: pd.DataFrame, report: Report) -> None:
    """A rare event's mean is above its upper limit too, but not above every observation."""
    mean, lower, upper = (table[name].to_numpy() for name in ("mean", "lower", "upper"))
    far = mean - upper > upper - lower
    if report.level < 0.9 or not far.any():
        return
    if (far := far & (mean > report.transformed(predictor.data.y.max(keepdims=True)))).any():
        worst = np.argmax(np.where(far, mean, -np.inf))
        warn(
            f"In {rows(table.index, far)} the predicted mean is far above its own upper limit, "
            f"such as {mean[worst]:.3g} against {upper[worst]:.3g}. It rests on the far tail "
            f"of the hidden process, so do not trust it. {predictor.for_scatter}"
        )
